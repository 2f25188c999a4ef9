import { type Outcome, WORKLOADS } from './workloads.js';

export const NAMES: Record<string, string> = {
  baseline: 'Baseline',
  sluice: 'Sluice',
  'mikro-orm': 'MikroORM',
  typeorm: 'TypeORM',
  drizzle: 'Drizzle',
  prisma: 'Prisma',
};

export type Sample = Outcome & { roundTrips?: number };
/** By workload, then by library. */
export type Results = Record<string, Record<string, Sample[]>>;

export function quantile(samples: Sample[], figure: keyof Sample = 'milliseconds', share = 0.5): number {
  return samples.map((sample) => sample[figure]!).sort((a, b) => a - b)[
    Math.round((samples.length - 1) * share)
  ];
}

/** The median of each round's own ratio, since the machine's speed drifts between rounds. */
export function multipleOf(samples: Sample[], baseline: Sample[]): number {
  return quantile(
    samples.map(({ milliseconds }, round) => ({ milliseconds: milliseconds / baseline[round].milliseconds })),
  );
}

export const rounded = (value: number): string =>
  value >= 100 ? Math.round(value).toLocaleString('en') : value.toPrecision(3);

function spread(samples: Sample[]): string {
  const half = (quantile(samples, 'milliseconds', 0.75) - quantile(samples, 'milliseconds', 0.25)) / 2;
  return `±${Math.round((half / quantile(samples)) * 100)}%`;
}

/** Markdown: the baseline's time, and the others as multiples of it. */
export function report(results: Results): string {
  const libraries = Object.keys(NAMES).filter((library) =>
    Object.values(results).some((each) => library in each),
  );
  const rows = [
    ['Workload', ...libraries.map((library) => NAMES[library])],
    ['---', ...libraries.map(() => '---')],
  ];
  for (const [name, byLibrary] of Object.entries(results)) {
    const { title, requests = 1, latency } = WORKLOADS[name];
    const add = (label: string, cell: (samples: Sample[], library: string) => string): void =>
      void rows.push([
        label,
        ...libraries.map((library) => (byLibrary[library] ? cell(byLibrary[library], library) : '')),
      ]);
    const { baseline } = byLibrary;
    add(
      title,
      (samples) =>
        `${baseline && samples !== baseline ? `${rounded(multipleOf(samples, baseline))}×` : `${rounded(quantile(samples) / requests)} ms`} ${spread(samples)}`,
    );
    if (name === 'concurrent') {
      add('… requests a second', (samples) => rounded((requests / quantile(samples)) * 1000));
      add('… p99', (samples) => `${rounded(quantile(samples, 'p99'))} ms`);
    }
    if (latency) add('… round trips', (samples) => String(quantile(samples, 'roundTrips') / requests));
    if (name.startsWith('emptyFlush'))
      add('… heap for each entity', (samples) => `${rounded(quantile(samples, 'bytes'))} B`);
    const smaller = name.endsWith('×10') && results[name.slice(0, -3)];
    if (smaller)
      add('… over a tenth of the rows', (samples, library) =>
        smaller[library] ? `${rounded(quantile(samples) / quantile(smaller[library]))}×` : '',
      );
  }
  return rows.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
