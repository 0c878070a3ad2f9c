import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/**
 * What CI does not run again on the bundled Node: the packages' tests, which have used it already,
 * those without I/O, and long stories that mostly wait. Vitest's --exclude does not reach a project.
 */
const ONCE_IS_ENOUGH = [
  "test/{deploy,sim,lint}/**",
  "test/{demo,observe,qnetd/desk}/group.test.ts",
  "test/qnetd/group/admission.test.ts",
];

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ["test/{cluster,field}/**", ...(process.env.SECOND_RUN ? ONCE_IS_ENOUGH : [])],
          // Most of them wait for a program or a browser. The default leaves one of two cores idle.
          maxWorkers: Math.max(2, availableParallelism() - 1),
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
          fileParallelism: false,
          maxConcurrency: 3,
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
