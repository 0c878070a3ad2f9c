/** What the arbitrator serves over HTTP. Loaded only when `--http` is given. */
import type { HttpAddress } from "../../observe/http/address.js";
import { ArbitratorPage } from "../../observe/http/page/arbitrator.js";
import { pageRoute } from "../../observe/http/page/route.js";
import { HEALTHZ, JSON_TYPE, type Routes } from "../../observe/http/route.js";
import { serveHttp } from "../../observe/http/server.js";
import type { Log } from "../../observe/log/log.js";
import type { Qnetd } from "../daemon.js";
import { metricsRoute } from "./metrics.js";

/** Stops the daemon if the address cannot be had. */
export async function withHttp(daemon: Qnetd, address: HttpAddress, log: Log): Promise<Qnetd> {
  const page = new ArbitratorPage(daemon.snapshots, daemon.history);
  const routes: Routes = {
    "/": pageRoute((query) => page.render(query)),
    "/healthz": HEALTHZ,
    "/metrics": metricsRoute(daemon),
    "/status": {
      contentType: JSON_TYPE,
      heavy: true,
      body: (query) => daemon.snapshots.json(query.get("cluster") ?? undefined),
    },
  };
  const server = await serveHttp(address, routes, log).catch(async (error: unknown) => {
    await daemon.stop();
    throw error;
  });
  const stop = (): Promise<void> => {
    server.close();
    return daemon.stop();
  };
  return { ...daemon, httpUrl: server.url, stop };
}
