import { describe } from "vitest";
import { type Needs, remediesFor } from "./remedies.js";

/**
 * A `describe` that skips, with one line saying what to do, when the machine lacks something.
 * With CI set it fails instead, so that a skip cannot pass for a green run.
 */
export function describeWith(needs: Needs): (title: string, suite: () => void) => void {
  return (title, suite) => {
    const remedy = remediesFor(needs).join(" and ");
    if (remedy === "") {
      describe(title, suite);
      return;
    }
    if (process.env.CI) throw new Error(`"${title}" may not be skipped when CI is set: ${remedy}.`);
    process.stderr.write(`Skipping "${title}". To include it, ${remedy}.\n`);
    describe.skip(title, suite);
  };
}
