import { expect, test } from "vitest";
import { LAB_NEEDS, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

/** Each notes what happens to it in /run/fate. Only the first run of each does anything. */
const SCRIPTS = {
  fails: `(set -e; sleep 2; echo still here; note its child wrote later) & sleep 1; exit 1`,
  deaf: `
    (trap 'note its child got TERM' TERM; while kill -0 $$; do sleep .1; done; note it was killed) &
    trap '(sleep 2; kill -0 $$ && note it had time to tidy up) & note it got TERM' TERM
    while :; do sleep .1; done`,
  writes: `set -e; echo checking >/dev/stderr; note it opened /dev/stderr`,
  signals: `kill -INT $$; kill -PIPE $$; note it ignored INT and PIPE`,
};
const PRELUDE = `#!/bin/sh
  mkdir $0.ran || exit 1
  note() { echo "\${0##*/}: $*" >>/run/fate; }\n`;

describeWith(LAB_NEEDS)("heuristics", () => {
  test("meet the same fate as under stock, once another has failed", () => {
    const commands = Object.fromEntries(Object.keys(SCRIPTS).map((name) => [name, `/run/${name}`]));
    const prepare = async (lab) => {
      for (const { host } of [lab.node(1), lab.node(2)]) {
        for (const [name, script] of Object.entries(SCRIPTS)) {
          await host.writeFile(commands[name], PRELUDE + script);
          await host.run(["chmod", "+x", commands[name]]);
        }
      }
    };
    const heuristics = { mode: "sync", commands } as const;
    return withLab(
      { arbitrator: "castvote", nodes: ["stock", "castvote"], heuristics, prepare },
      async (lab) => {
        for (const number of [1, 2]) {
          const fate = async () =>
            (await lab.node(number).host.tryRun(["sort", "/run/fate"])).stdout;
          await expect
            .poll(fate, { timeout: 30_000, interval: 250, message: `node ${number}` })
            .toBe(
              [
                "deaf: it got TERM",
                "deaf: it had time to tidy up",
                "deaf: it was killed",
                "fails: its child wrote later",
                "signals: it ignored INT and PIPE",
                "writes: it opened /dev/stderr\n",
              ].join("\n"),
            );
        }
      },
    );
  });
});
