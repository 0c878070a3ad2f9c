/** Gauges that are read from snapshots at each scrape, so that none is kept up between scrapes. */
import { Gauge, Registry } from "prom-client";

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

/** A value that is not known has no series. */
export type Sample = readonly [
  value: number | boolean | null | undefined,
  labels?: Readonly<Record<string, string | number>>,
];

export interface GaugeSpec<Subject> {
  readonly name: string;
  readonly help: string;
  readonly read: (subject: Subject) => readonly Sample[];
}

const SLICE_SAMPLES = 200;

/** One metric's text, gathered a slice at a time, since the format wants its lines together. */
class Family {
  readonly pieces: string[] = [];
  private pending: Sample[] = [];

  constructor(
    private readonly name: string,
    private readonly help: string,
  ) {}

  get isSliceFull(): boolean {
    return this.pending.length >= SLICE_SAMPLES;
  }

  add(samples: readonly Sample[]): void {
    this.pending.push(...samples.filter(([value]) => value !== null && value !== undefined));
  }

  async renderSlice(): Promise<void> {
    const { name, help, pending } = this;
    if (pending.length === 0) return;
    this.pending = [];
    const registry = new Registry();
    const labelNames = Object.keys(pending[0]?.[1] ?? {});
    const gauge = new Gauge({ name, help, labelNames, registers: [registry] });
    for (const [value, labels = {}] of pending) gauge.set(labels, Number(value));
    const text = `${await registry.getSingleMetricAsString(name)}\n`;
    this.pieces.push(this.pieces.length === 0 ? text : text.replace(/^# HELP .*\n# TYPE .*\n/, ""));
  }
}

/** Yields after every subject, so that the reader can let votes go first. */
export async function* renderGauges<Subject>(
  specs: readonly GaugeSpec<Subject>[],
  subjects: Iterable<Subject>,
): AsyncGenerator<string> {
  const gauges = specs.map(({ name, help, read }) => ({ family: new Family(name, help), read }));
  for (const subject of subjects) {
    for (const { family, read } of gauges) {
      family.add(read(subject));
      if (family.isSliceFull) await family.renderSlice();
    }
    yield "";
  }
  for (const { family } of gauges) {
    await family.renderSlice();
    yield* family.pieces;
  }
}

export function seconds(ms: number | null | undefined): number | undefined {
  return ms === null || ms === undefined ? undefined : ms / 1000;
}
