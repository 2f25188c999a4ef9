import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { quantile, rounded, type Sample } from './report.js';

// How the compiler's time grows with the size of a model, for the same 200 queries.

function program(size: number): string {
  const name = (i: number): string => `E${(i + size) % size}`;
  const entities = Array.from(
    { length: size },
    (_, i) => `
    @Entity() class ${name(i)} {
      @PrimaryKey('integer', { generated: 'identity' }) id!: number;
      @Column('text') name!: string;
      @Column('integer', { nullable: true }) own${i}!: number | null;
      @Column('timestamptz') at!: Generated<Date>;
      @ManyToOne(() => ${name(i + 1)}) parent!: Lazy<${name(i + 1)}>;
      @ManyToOne(() => ${name(i + 7)}, { nullable: true }) peer!: Lazy<${name(i + 7)}> | null;
      @OneToMany(() => ${name(i - 1)}, 'parent') children!: Lazy<${name(i - 1)}[]>;
      @ManyToMany(() => ${name(i + 3)}) links!: Lazy<${name(i + 3)}[]>;
    }`,
  );
  const uses = [
    (n: number) =>
      `where({ name: contains('${n}'), parent: has({ children: some({ at: gt(new Date()) }) }) }).all()`,
    () =>
      `query().include('parent.peer.links').include('children', { limit: 3 }).orderBy({ parent: { name: 'asc' } }).one()`,
    () => `query().select('name', 'parent.parent.name', 'links.at')`,
    () => `query().aggregate({ n: { count: '*' }, last: { max: 'at' } }, { groupBy: 'parent.name' })`,
    (n: number) => `create({ name: '${n}', parent: ${n}, children: [{ name: 'x' }] })`,
  ];
  const queries = Array.from(
    { length: 200 },
    (_, n) =>
      `export const q${n} = await session.repository(${name(n % 20)}).${uses[Math.floor(n / 20) % uses.length](n)};`,
  );
  return `import { Column, contains, Entity, type Generated, gt, has, type Lazy, ManyToMany, ManyToOne, OneToMany, PrimaryKey, type Session, some } from 'sluice-orm';
    declare const session: Session;${entities.join('')}\n${queries.join('\n')}`;
}

const cases = [20, 200].flatMap((size) =>
  [false, true].map((isStrict) => ({
    label: `${size} entities${isStrict ? ', strict mode' : ''}`,
    folder: `generated/types${size}${isStrict ? '-strict' : ''}`,
    source: (isStrict ? "import 'sluice-orm/strict';\n" : '') + program(size),
    samples: [] as Sample[],
  })),
);
for (const { folder, source } of cases) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/model.ts`, source);
  const paths = {
    'sluice-orm': ['../../../dist/index.d.ts'],
    'sluice-orm/strict': ['../../../dist/strict.d.ts'],
  };
  writeFileSync(
    `${folder}/tsconfig.json`,
    JSON.stringify({ extends: '../../tsconfig.json', include: ['.'], compilerOptions: { paths } }),
  );
}
for (let round = 0; round < 9; round++) {
  for (const { folder, samples } of cases) {
    const start = performance.now();
    execFileSync(process.execPath, ['../node_modules/typescript/bin/tsc', '-p', folder], {
      stdio: 'inherit',
    });
    samples.push({ milliseconds: performance.now() - start });
  }
}
for (const { label, folder, samples } of cases) {
  console.log(`${label}: ${rounded(quantile(samples))} ms`);
  rmSync(folder, { recursive: true });
}
