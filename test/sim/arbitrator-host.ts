import { Arbitrator } from "../../src/qnetd/core/arbitrator.js";
import { Arbitration } from "./arbitration.js";
import { ArbitratorRun, policyFor } from "./arbitrator-run.js";
import type { Endpoint } from "./network.js";
import type { NodeHost } from "./node-host.js";
import { StockArbitrator } from "./stock/arbitrator.js";
import { Process } from "./time.js";
import type { World } from "./world.js";

/** Runs the shipped arbitrator alone, or the model of stock's. */
export class ArbitratorHost extends Arbitration {
  process!: Process;
  private run!: ArbitratorRun;
  private lastId = 0;

  constructor(
    world: World,
    private readonly clockRate: number,
  ) {
    super(world);
  }

  protected get isUp(): boolean {
    return this.process.alive;
  }

  start(): void {
    const { timeline, setup } = this.world;
    this.process = new Process(timeline, this.clockRate);
    this.noteNewRun();
    const machine =
      setup.arbitrator === "stock"
        ? new StockArbitrator(setup.algorithm)
        : new Arbitrator(policyFor(setup), this.process.nowMs, BigInt(this.lastId));
    this.run = new ArbitratorRun(this, this.process, machine);
  }

  isThereFor(): boolean {
    return this.process.running;
  }

  /** `silently` is a loss of power, in which no connection is closed. */
  kill(silently: boolean): void {
    this.process.alive = false;
    this.run.closeAll(silently);
  }

  accept(endpoint: Endpoint, node: NodeHost): void {
    if (!this.process.alive) return endpoint.close("fin");
    endpoint.send("synAck");
    this.run.accept(++this.lastId, endpoint, node);
  }
}
