/** The arbitrator's machine and what status remembers of it, in virtual time. */
import { CASTVOTE_CAPABILITIES } from "../../../src/protocol/capabilities.js";
import type { Message } from "../../../src/protocol/messages.js";
import { ALGORITHMS, type AlgorithmName } from "../../../src/protocol/values.js";
import { Arbitrator } from "../../../src/qnetd/core/arbitrator.js";
import type { QnetdEvent } from "../../../src/qnetd/core/events.js";
import type { ArbitratorInput } from "../../../src/qnetd/core/input/record.js";
import { Register } from "../../../src/qnetd/core/register/register.js";
import { policyOf, QNETD_DEFAULTS, type QnetdSettings } from "../../../src/qnetd/settings.js";
import { PASS_MS, Recorder } from "../../../src/qnetd/status/recorder.js";
import { init, nodeList, preinit } from "../../support/wire-client.js";

const YEAR_MS = 365 * 86_400_000;

export interface NodeOptions {
  name?: string;
  algorithm?: AlgorithmName;
  size?: number;
  ring?: number[];
  /** Without it, a stock node. */
  lease?: boolean;
  plaintext?: boolean;
  certifiedAs?: string;
  host?: string;
  isLocal?: boolean;
  hello?: Partial<Message>;
  init?: Partial<Message>;
}

export function world(
  defaults: NodeOptions = {},
  changes: Partial<QnetdSettings> = {},
  register = Register.EMPTY,
) {
  const settings = { ...QNETD_DEFAULTS, ...changes };
  const arbitrator = new Arbitrator(policyOf(settings), -1e9, 1n);
  const events: QnetdEvent[] = [];
  const wakes = new Map<string, number>();
  const echoes = new Map<number, Message>();
  const expiry = { ownMs: Date.now() + YEAR_MS, caMs: Date.now() + YEAR_MS, startMs: 0 };
  const surroundings = {
    register: { current: register, fault: undefined, loss: undefined },
    credentials: { expiry },
  };
  let [nowMs, lastId] = [0, 0];
  const publish = (event: QnetdEvent) => {
    events.push(event);
    recorder.step(event, nowMs);
  };
  const recorder: Recorder = new Recorder(arbitrator, settings, surroundings, publish, 0);

  function step(input: ArbitratorInput) {
    const effects = arbitrator.step(input, nowMs);
    for (const effect of effects) {
      if (effect.kind === "event") publish(effect.event);
      if (effect.kind === "wake") wakes.set(effect.cluster, effect.atMs);
      if (effect.kind === "close") echoes.delete(effect.id);
    }
    for (const effect of effects) {
      if (effect.kind !== "send" || effect.message.type !== "voteInfo") continue;
      const { seq, vote } = effect.message;
      step({ kind: "frame", id: effect.id, frame: { type: "voteInfoReply", seq, vote } });
    }
  }

  function connect(nodeId: number, given: NodeOptions = {}) {
    const options = { ...defaults, ...given };
    const { name = "c", algorithm = "ffsplit", size = 2, lease, isLocal } = options;
    const configured = Array.from({ length: size }, (_, at) => at + 1);
    const id = ++lastId;
    const send = (frame: Message) => step({ kind: "frame", id, frame });
    let members = options.ring ?? configured;
    const node = {
      send,
      report(ring: number[], seq = 8n) {
        const ringId = { nodeId: ring[0], seq };
        members = ring;
        const echo = {
          type: lease ? "leaseEcho" : "echoRequest",
          seq: 1,
          ringId,
          leaseMs: 11_000,
        } as const;
        echoes.set(id, echo);
        send(nodeList("membership", ring, { ringId }));
        return node;
      },
      says: (quorate: boolean) => send(nodeList("quorum", members, { quorate })),
      mute: () => echoes.delete(id),
      crash: () => step({ kind: "closed", id, closeNotify: false }),
      stop: () =>
        lease
          ? send({ type: "release" })
          : step({ kind: "closed", id, closeNotify: !options.plaintext }),
    };
    step({ kind: "opened", id, address: `${options.host ?? `192.0.2.${nodeId}`}:${id}`, isLocal });
    send({ ...preinit(name), ...options.hello });
    if (!options.plaintext) {
      send({ type: "startTls" });
      step({ kind: "secured", id, commonName: options.certifiedAs ?? name });
    }
    const leases = lease && { ...CASTVOTE_CAPABILITIES, instanceId: BigInt(id), leaseMs: 11_000 };
    send(
      init({
        nodeId,
        algorithm: ALGORITHMS[algorithm],
        heartbeatMs: 8000,
        ...leases,
        ...options.init,
      }),
    );
    send(nodeList("initialConfig", configured));
    return node.report(members, 4n);
  }

  return {
    arbitrator,
    recorder,
    surroundings,
    events,
    step,
    connect,
    /** Those that have not been muted keep sending their echoes. */
    wait(durationMs: number) {
      const strideMs = Math.max(PASS_MS, durationMs / 200);
      for (const endMs = nowMs + durationMs; nowMs < endMs; recorder.pass(nowMs)) {
        nowMs = Math.min(endMs, nowMs + strideMs);
        for (const [id, frame] of echoes) step({ kind: "frame", id, frame });
        for (const [cluster, atMs] of wakes) {
          if (atMs > nowMs) continue;
          wakes.delete(cluster);
          step({ kind: "wake", cluster });
        }
      }
    },
    now: () => nowMs,
    listed: (name = "c") => recorder.listed(name, nowMs),
    health: (name = "c") => recorder.listed(name, nowMs)!.health,
    /** As "severity code". */
    codes: (name = "c") => recorder.listed(name, nowMs)?.health.findings.map(brief),
    own: (only?: string) => recorder.ownFindings(nowMs, only),
    dismiss: (name = "c") => recorder.dismiss(name, nowMs),
    told: (...types: string[]) => events.filter(({ type }) => types.includes(type)),
  };
}

export const brief = ({ severity, code }) => `${severity} ${code}`;
