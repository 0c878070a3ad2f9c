/**
 * The work that only castvote can do on a node. Another node, or the daemon, asks for it through
 * `castvote step NAME`, with JSON on standard input and output, so that no list of processes
 * shows the token.
 */
import { fileURLToPath } from "node:url";
import { loadLibraries } from "../../qdevice/corosync/native-library.js";
import type { QdeviceSettings } from "../../qdevice/settings.js";
import { Enrolment } from "../arbitrator/enrolment.js";
import { type Joined, renewCertificate } from "../arbitrator/membership.js";
import { parseToken } from "../arbitrator/token.js";

/** Spelled from the package's root, so that it also holds when this file runs from src/. */
const DAEMON = fileURLToPath(new URL("../../../dist/cli/qdevice.js", import.meta.url));

/** How a node's daemon is set up. */
export interface Installation {
  /** What starts it where systemd does not. */
  readonly argv: readonly string[];
  readonly storeDir: string;
  readonly pidFile: string;
}

/** The daemon's flags from its defaults file, and what they set. */
export interface Service {
  readonly flags: readonly string[];
  readonly settings: QdeviceSettings;
}

interface Ticket {
  readonly token: string;
  readonly nodeId: number;
}

function enrolment({ token, nodeId }: Ticket, { settings }: Service): Enrolment {
  return new Enrolment(parseToken(token), nodeId, settings);
}

export const STEPS = {
  describe: async (_: object, { flags, settings }: Service): Promise<Installation> => {
    // The arbitrator's package has this program too, but cannot run a node.
    await loadLibraries();
    const argv = [process.execPath, DAEMON, ...flags.filter((flag) => flag !== "-f")];
    return { argv, storeDir: settings.nssDbDir, pidFile: settings.lockFile };
  },
  examine: (ticket: Ticket, service: Service) => enrolment(ticket, service).examine(),
  certify: (ticket: Ticket, service: Service) => enrolment(ticket, service).certify(),
  install: (ticket: Ticket & { readonly suffix: string }, service: Service) =>
    enrolment(ticket, service).install(ticket.suffix),
  renew: (order: Joined & { readonly settings: Partial<QdeviceSettings> }, { settings }: Service) =>
    renewCertificate(order, { ...settings, ...order.settings }),
} as const;

export type StepName = keyof typeof STEPS;
export type RunStep = <Name extends StepName>(
  name: Name,
  order: Parameters<(typeof STEPS)[Name]>[0],
) => Promise<Awaited<ReturnType<(typeof STEPS)[Name]>>>;

export function stepsHere(service: Service): RunStep {
  return (name, order) => STEPS[name](order as never, service) as never;
}
