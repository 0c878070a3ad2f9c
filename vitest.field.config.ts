import { defineConfig } from "vitest/config";

/** `npm run test:field`: the trials with outside tools, which take longer than CI can afford. */
export default defineConfig({
  test: {
    include: ["test/field/**/*.test.ts"],
    fileParallelism: false,
    testTimeout: 900_000,
    hookTimeout: 900_000,
  },
});
