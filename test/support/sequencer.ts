import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Files that take long for their size. In a fresh checkout Vitest goes by size, and would end with one worker on these. */
const SLOW =
  /foreign-schema|random-steps|released|evolution|examples|doc-samples|doc-comments|\/cli\/|\/pool\.|replicas|lost-connections/;

export class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const sorted = await super.sort(files);
    const isSlow = ({ moduleId }: TestSpecification) => SLOW.test(moduleId);
    return [...sorted.filter(isSlow), ...sorted.filter((file) => !isSlow(file))];
  }
}
