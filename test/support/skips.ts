import type { Reporter, TestModule } from 'vitest/node';

/** With FAIL_ON_SKIP, a skipped test fails the run. */
export const failOnSkip: Reporter = {
  onTestRunEnd(modules: readonly TestModule[]) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    if (!process.env.FAIL_ON_SKIP || skipped.length === 0) return;
    console.error(`No test may be skipped:\n${skipped.map(({ fullName }) => fullName).join('\n')}`);
    process.exitCode = 1;
  },
};
