/** What the arbitrator serves over HTTP. Loaded only when `--http` is given. */
import type { HttpAddress } from "../../observe/http/address.js";
import { ArbitratorPage } from "../../observe/http/page/arbitrator.js";
import { pageRoute } from "../../observe/http/page/route.js";
import { HEALTHZ, JSON_TYPE, type Routes } from "../../observe/http/route.js";
import { serveHttp, type HttpServer } from "../../observe/http/server.js";
import type { Log } from "../../observe/log/log.js";
import type { QnetdStatus } from "./source.js";
import { metricsRoute } from "./metrics.js";

export function serveQnetd(
  status: QnetdStatus,
  address: HttpAddress,
  log: Log,
): Promise<HttpServer> {
  const page = new ArbitratorPage(status.snapshots, status.history);
  const routes: Routes = {
    "/": pageRoute((query) => page.render(query)),
    "/healthz": HEALTHZ,
    "/readyz": { ...HEALTHZ, unavailable: () => status.snapshots.whyUnready() },
    "/metrics": metricsRoute(status),
    "/status": {
      contentType: JSON_TYPE,
      heavy: true,
      body: (query) => status.snapshots.json(query.get("cluster") ?? undefined),
    },
  };
  return serveHttp(address, routes, log);
}
