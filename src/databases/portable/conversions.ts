import type { Expression, FragmentPart, Output, Select } from '../../sql/tree.js';
import type { SqlType, Template } from '../../sql/types.js';

// Inside a statement, a column whose type converts in SQL is always as it is stored. Values are converted where they
// enter the statement and where they leave it, and so exactly once.

export function filled(template: Template, operand: Expression): Expression & { kind: 'fragment' } {
  const parts = template.map((part): FragmentPart =>
    part.kind === 'hole' ? { kind: 'expression', expression: operand } : part,
  );
  return { kind: 'fragment', parts };
}

/** The same for an operand that may be NULL, which stays NULL. */
export function filledUnlessNull(template: Template, operand: Expression): Expression {
  const parts: FragmentPart[] = [
    { kind: 'text', text: 'case when ' },
    { kind: 'expression', expression: operand },
    { kind: 'text', text: ' is null then null else ' },
    { kind: 'expression', expression: filled(template, operand) },
    { kind: 'text', text: ' end' },
  ];
  return { kind: 'fragment', parts };
}

/** A value as it leaves the database. */
export function outgoing(expression: Expression, { conversion }: SqlType): Expression {
  return conversion?.read ? filledUnlessNull(conversion.read, expression) : expression;
}

export function isConvertedOut({ type }: Pick<Output, 'type'>): boolean {
  return type.conversion?.read !== undefined;
}

/** For the select whose rows go to the client, and for none inside it. */
export function outermost(select: Select): Select {
  if (!select.outputs.some(isConvertedOut)) return select;
  const outputs = select.outputs.map((output) => ({
    ...output,
    expression: outgoing(output.expression, output.type),
  }));
  return { ...select, outputs };
}

/** The type by whose rules a column compares. Of a converted one in a type of its own, only the database knows them. */
export function comparedAs(type: SqlType | undefined): SqlType | undefined {
  return type?.conversion && type.databaseType !== undefined ? undefined : type;
}

/** How many parameters one value of each of these columns takes. */
export function parametersFor(columns: readonly Pick<Output, 'type'>[]): number {
  let count = 0;
  for (const { type } of columns)
    count +=
      type.conversion?.write?.filter(({ kind }) => kind === 'hole' || kind === 'parameter').length ?? 1;
  return count;
}
