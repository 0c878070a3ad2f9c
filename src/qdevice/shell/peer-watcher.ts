import { Peers, type OwnState, type PeersEvent } from "../core/paths/peers.js";
import { fingerprintOf } from "./digests.js";
import type { Corosync, Group } from "../corosync/corosync.js";
import type { Driver } from "./driver.js";

/** However much the peers send, this is how often it is judged, answered and logged. */
const REVIEW_EVERY_MS = 1000;

function ownStateOf({ device, pathChooser }: Driver): OwnState {
  const { identity, config, link, lastEchoReplyMs = -Infinity } = device;
  const { current, paths } = pathChooser;
  const listed = paths.filter(({ primary }) => primary).map(({ endpoint }) => endpoint);
  const state = { nodeId: identity.nodeId, config, listed, uses: fingerprintOf(config) };
  if (!link.session || !current) return { ...state, arbitrator: undefined };
  const echoed = lastEchoReplyMs > link.session.sinceMs;
  const aliveMs = echoed ? lastEchoReplyMs - (link.echoes.lastRoundTripMs ?? Infinity) : -Infinity;
  const arbitrator = { endpoint: current.endpoint, id: pathChooser.currentId, aliveMs };
  return { ...state, arbitrator };
}

/** The shell around the comparison with the other nodes. */
export class PeerWatcher {
  readonly peers = new Peers();
  private readonly timer = setInterval(() => this.review(), REVIEW_EVERY_MS).unref();
  private group: Group | undefined;
  private ownId: number | undefined;

  constructor(
    private readonly node: {
      readonly corosync: Corosync;
      readonly driver: Driver | undefined;
      /** Gives the fingerprint of the settings that the node is ready to change to, if any. */
      reviewChangeover(own: OwnState): string | undefined;
    },
    private readonly publish: (event: PeersEvent) => void,
  ) {}

  stop(): void {
    clearInterval(this.timer);
    this.group?.leave();
  }

  private review(): void {
    const { corosync, driver } = this.node;
    const offers = driver && this.node.reviewChangeover(ownStateOf(driver));
    const own = driver && { ...ownStateOf(driver), offers };
    if (own) {
      this.ownId = own.nodeId;
      this.group ??= corosync.joinGroup?.((event) =>
        this.peers.hear(event, this.ownId, performance.now()),
      );
    }
    const { send, events } = this.peers.review(own, performance.now());
    if (send !== undefined) this.group?.send(send);
    for (const event of events) this.publish(event);
  }
}
