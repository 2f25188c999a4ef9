import { kebabCase } from 'change-case';
import type { ClassPlan, Decoration, PropertyPlan } from './class-plan.js';
import { literalOf, SqlArgument, valueOf } from './source-text.js';

const LINE_WIDTH = 110;

export function fileStemOf(className: string): string {
  return kebabCase(className);
}

function importOf(className: string): string {
  return `import { ${className} } from './${fileStemOf(className)}.js';`;
}

function decoratorText([name, ...values]: Decoration): string {
  return `@${name}(${values.map(literalOf).filter(Boolean).join(', ')})`;
}

function propertyText({ name, decoration, type, marker, nullable, isMarkedKey }: PropertyPlan): string {
  const marked = marker ? `${marker}<${type}>` : type;
  const [decorator, rest] = [
    decoratorText(decoration),
    `${name}!: ${isMarkedKey ? `Key<${marked}>` : marked}${nullable ? ' | null' : ''};`,
  ];
  const line = `  ${decorator} ${rest}`;
  return line.length <= LINE_WIDTH ? line : `  ${decorator}\n  ${rest}`;
}

function importsOf({ className, decorations, properties }: ClassPlan): string[] {
  const names = new Set<string>(properties.flatMap(({ marker }) => (marker ? [`type ${marker}`] : [])));
  if (properties.some(({ type }) => type.startsWith('ValueRange<'))) names.add('type ValueRange');
  if (properties.some(({ isMarkedKey }) => isMarkedKey)) names.add('type Key');
  const related = new Set<string>();
  for (const [name, ...values] of [...decorations, ...properties.map(({ decoration }) => decoration)]) {
    names.add(name);
    valueOf(values, (code) => (code instanceof SqlArgument ? names.add('sql') : related.add(code.className)));
  }
  related.delete(className);
  const sorted = [...names].sort((a, b) =>
    a.replace('type ', '').localeCompare(b.replace('type ', ''), 'en'),
  );
  const oneLine = `import { ${sorted.join(', ')} } from 'sluice-orm';`;
  return [
    oneLine.length <= LINE_WIDTH
      ? oneLine
      : `import {\n${sorted.map((name) => `  ${name},\n`).join('')}} from 'sluice-orm';`,
    ...[...related].map(importOf).sort(),
  ];
}

export function entityFile(plan: ClassPlan): string {
  return [
    ...importsOf(plan),
    '',
    ...plan.decorations.map(decoratorText),
    `export class ${plan.className} {`,
    ...plan.properties.map(propertyText),
    '}',
    '',
  ].join('\n');
}

export function indexFile(plans: readonly ClassPlan[], extensions: readonly string[]): string {
  const list = plans.map(({ className }) => `  ${className},\n`).join('');
  return [
    ...plans.map(({ className }) => importOf(className)),
    '',
    `export {\n${list}};`,
    '',
    `export const entities = [\n${list}];`,
    '',
    `export const extensions: string[] = ${literalOf(extensions)};`,
    '',
  ].join('\n');
}
