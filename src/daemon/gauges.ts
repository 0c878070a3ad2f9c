import { seconds, type GaugeSpec } from "../observe/http/gauges.js";
import type { Expiry } from "../pki/expiry.js";

/** Not prom-client's defaults, which sample between scrapes and fail `promtool check metrics`. */
export function daemonGauges(prefix: string): GaugeSpec<{ readonly expiry: Expiry | undefined }>[] {
  return [
    {
      name: `${prefix}_certificate_expiry_timestamp_seconds`,
      help: "When the daemon's own certificate and its CA's expire.",
      read: ({ expiry }) => [
        [seconds(expiry?.ownMs), { certificate: "own" }],
        [seconds(expiry?.caMs), { certificate: "ca" }],
      ],
    },
    {
      name: "process_start_time_seconds",
      help: "When the daemon started.",
      read: () => [[seconds(performance.timeOrigin)]],
    },
    {
      name: "process_resident_memory_bytes",
      help: "The daemon's resident memory.",
      read: () => [[process.memoryUsage.rss()]],
    },
  ];
}
