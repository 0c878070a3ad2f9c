import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/**
 * What CI does not run again on the bundled Node: the packages' tests, which have used it already,
 * those without I/O, and long stories that mostly wait. Vitest's --exclude does not reach a project.
 */
const ONCE_IS_ENOUGH = [
  "test/{deploy,sim,lint}/**",
  "test/{demo,observe,qnetd/desk}/group.test.ts",
  "test/qnetd/group/admission.test.ts",
];

/** The unit tests that take over 15 s, longest first. One that started late would end the run alone. */
const LONGEST = [
  "deploy/packages",
  "qnetd/group/admission",
  "demo/group",
  "observe/page-browser",
  "observe/group",
  "pki/stock",
  "deploy/container",
  "qnetd/group/member",
  "pki/stores",
  "observe/prometheus",
  "demo/demo",
  "qnetd/desk/invitations",
  "qnetd/desk/shared-register",
  "qnetd/desk/group",
  "qnetd/shell/limits",
];

/** In a fresh clone, Vitest knows no durations and goes by the files' sizes. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const sorted = await super.sort(files);
    const longest = LONGEST.flatMap((name) =>
      sorted.filter(({ moduleId }) => moduleId.endsWith(`/test/${name}.test.ts`)),
    );
    return [...new Set([...longest, ...sorted])];
  }
}

const IS_ROOT = process.getuid?.() === 0;

/**
 * The tests wait for about a third of their time, so it takes three to keep two cores busy. Root
 * also builds and installs packages, which would then starve the tests that keep real time.
 */
const WORKERS = Math.max(IS_ROOT ? 2 : 3, availableParallelism() - 1);

export default defineConfig({
  test: {
    sequence: { sequencer: LongestFirst },
    projects: [
      {
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ["test/{cluster,field}/**", ...(process.env.SECOND_RUN ? ONCE_IS_ENOUGH : [])],
          maxWorkers: WORKERS,
          testTimeout: 60_000,
          hookTimeout: 60_000,
        },
      },
      {
        // Real corosync keeps real time, so these never share the processor with the unit tests.
        test: {
          name: "cluster",
          include: ["test/cluster/**/*.test.ts"],
          sequence: { groupOrder: 1 },
          // Without root every one of them is skipped, and need not wait for the others.
          fileParallelism: !IS_ROOT,
          maxWorkers: WORKERS,
          maxConcurrency: 3,
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
