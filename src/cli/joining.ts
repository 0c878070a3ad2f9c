/** The commands for joining. Each gives its exit status: 0 when done, and otherwise 1. */
import { text } from "node:stream/consumers";
import { qdeviceServiceFlags } from "../doctor/defaults-file.js";
import { parseToken } from "../join/arbitrator/token.js";
import type { Change } from "../join/change.js";
import type { Algorithm } from "../join/core/conf-change.js";
import { Objections } from "../join/crew/crew.js";
import { Terminal } from "../join/crew/terminal.js";
import { inviteCluster, inviteFurtherNode } from "../join/invite.js";
import { Join } from "../join/join.js";
import { Leave } from "../join/leave.js";
import { type Service, type StepName, STEPS, stepsHere } from "../join/nodes/steps.js";
import { Procedure } from "../join/procedure.js";
import * as register from "../join/register-commands.js";
import { escapedLines } from "../observe/log/format.js";
import { safeJson, SNAPSHOT_VERSION } from "../observe/snapshot/snapshot.js";
import { explainError } from "../runtime/file-error.js";
import { integer, parseValue, type ValueKind } from "../pure/setting-table.js";
import { VALID_FOR_MS_MAX } from "../qnetd/core/register/changes.js";
import type { ClustersReply } from "../qnetd/desk/commands.js";
import { FlagsExit } from "./daemon-flags.js";
import { parseQdeviceFlags } from "./qdevice-flags.js";

const UNIT_MS: Readonly<Record<string, number>> = {
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};
const DURATION: ValueKind<number> = {
  expected: "a time such as 30m, 12h or 7d, of up to 30d",
  parse: (given) => {
    const [, digits, unit = ""] = /^(\d{1,7})([smhd])$/.exec(given) ?? [];
    const durationMs = Number(digits) * Number(UNIT_MS[unit]);
    return durationMs > 0 && durationMs <= VALID_FOR_MS_MAX ? durationMs : undefined;
  },
};

export interface Flags {
  readonly socket?: string;
  readonly json?: boolean;
  readonly yes?: boolean;
  readonly address?: readonly string[];
  readonly existing?: boolean;
  readonly expires: string;
  readonly force?: boolean;
  readonly dryRun?: boolean;
  readonly eachNode?: boolean;
  readonly byHand?: readonly string[];
  readonly config: string;
  readonly wait: string;
  readonly algorithm?: Algorithm;
  readonly timeout?: string;
}

async function readService(): Promise<Service> {
  const flags = await qdeviceServiceFlags();
  return { flags, settings: parseQdeviceFlags(flags) };
}

async function carryOut(
  change: Change,
  flags: Flags,
  service: Service,
  terminal: Terminal,
): Promise<void> {
  const { config: confFile, dryRun = false, eachNode = false, byHand = [] } = flags;
  const waitMs = 1000 * parseValue("--wait", integer(1, 86_400), flags.wait);
  await new Procedure(
    change,
    { confFile, dryRun, eachNode, byHand, waitMs, service },
    terminal,
  ).run();
}

const COMMANDS = {
  async invite(name, flags, terminal) {
    const { address: addresses = [], existing = false } = flags;
    const validForMs = parseValue("--expires", DURATION, flags.expires);
    if (name === undefined && (addresses.length > 0 || existing || flags.socket !== undefined)) {
      throw new Error(
        'Name the cluster: "castvote invite NAME", with its cluster_name from corosync.conf.',
      );
    }
    const { lines, ...invited } =
      name === undefined
        ? await inviteFurtherNode((await readService()).settings, validForMs)
        : await inviteCluster(
            { name, addresses, existing, validForMs },
            register.askArbitratorAt(flags.socket),
          );
    terminal.say(...(flags.json ? [safeJson({ version: SNAPSHOT_VERSION, ...invited })] : lines));
  },
  async join(given, flags, terminal) {
    const timeoutMs =
      flags.timeout === undefined
        ? undefined
        : parseValue("--timeout", integer(1250, 150_000), flags.timeout);
    const token = parseToken(
      given === undefined || given === "-" ? await terminal.readToken() : given,
    );
    const service = await readService();
    await carryOut(
      new Join(token, { algorithm: flags.algorithm, timeoutMs }, service.settings),
      flags,
      service,
      terminal,
    );
  },
  async leave(_, flags, terminal) {
    await carryOut(new Leave(), flags, await readService(), terminal);
  },
  async clusters(_, { socket, json }, terminal) {
    const reply = (await register.askArbitratorAt(socket)("clusters")) as ClustersReply;
    terminal.say(...(json ? [safeJson(reply)] : register.clusterLines(reply)));
  },
  async withdraw(id = "", { socket }, terminal) {
    terminal.say(await register.withdraw(id, register.askArbitratorAt(socket)));
  },
  revoke: (name = "", { socket, force = false }, terminal) =>
    register.revoke(name, force, register.askArbitratorAt(socket), terminal),
  async step(name = "", _, terminal) {
    if (!Object.hasOwn(STEPS, name))
      throw new Error("This castvote lacks that step. Give all nodes the same version.");
    const order = (await text(process.stdin)
      .then(JSON.parse)
      .catch(() => {
        throw new Error("Its input is not JSON. Only castvote itself runs this command.");
      })) as never;
    terminal.say(
      safeJson({ value: await stepsHere(await readService())(name as StepName, order) }),
    );
  },
} satisfies Record<
  string,
  (word: string | undefined, flags: Flags, terminal: Terminal) => Promise<void>
>;

export type JoiningCommand = keyof typeof COMMANDS;

export async function runJoining(
  command: JoiningCommand,
  word: string | undefined,
  flags: Flags,
): Promise<number> {
  try {
    await COMMANDS[command](word, flags, new Terminal(flags.yes ?? false));
    return 0;
  } catch (error) {
    const source = error instanceof FlagsExit ? "In COROSYNC_QDEVICE_OPTIONS: " : "";
    const lines =
      error instanceof Objections ? error.lines : [source + explainError(error).trimEnd()];
    process.stderr.write(escapedLines(lines));
    return 1;
  }
}
