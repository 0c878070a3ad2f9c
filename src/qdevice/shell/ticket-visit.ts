/**
 * A ticket comes only with a full handshake, and a connection may outlast it by years. So a node
 * fetches a new one now and then, on a connection that never joins.
 */
import type { SecureContext } from "node:tls";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import type { QdeviceSettings } from "../settings.js";
import { Connection } from "./connection.js";
import { TicketKeeper, type Ticket } from "./ticket-keeper.js";

/** Several may fail before the ticket in hand has run out. */
export const TICKET_VISIT_GAP_MS = 86_400_000;

export interface TicketVisit {
  readonly address: string;
  readonly port: number;
  readonly config: Pick<DeviceConfig, "clusterName" | "connectTimeoutMs">;
  readonly settings: QdeviceSettings;
  readonly secureContext: SecureContext | undefined;
}

/** A failure is not reported: without a ticket, the next handshake is merely a full one. */
export function fetchTicket(visit: TicketVisit): Promise<Ticket | undefined> {
  const { address, port, config, settings, secureContext } = visit;
  return new Promise((resolve) => {
    const finish = (ticket?: Ticket): void => {
      clearTimeout(overdue);
      // Without a goodbye, the arbitrator would log that this node distrusts it.
      if (ticket) connection.send({ type: "release", seq: 3 });
      void connection.close();
      resolve(ticket);
    };
    const overdue = setTimeout(() => finish(), config.connectTimeoutMs);
    const connection = new Connection(address, port, settings, (input) => {
      if (input.kind === "connected") {
        const { clusterName } = config;
        return connection.send({ type: "preinit", seq: 1, clusterName, instanceId: 0n });
      }
      if (input.kind === "secured") return;
      const frame = input.kind === "frame" ? input.frame : undefined;
      const isCastvote = frame?.type === "preinitReply" && frame.instanceId !== undefined;
      if (!isCastvote || frame.tls === "off" || frame.seq !== 1) return finish();
      connection.send({ type: "startTls", seq: 2 });
      // What is written from within OpenSSL's own callback gets lost.
      const tickets = new TicketKeeper((ticket) => setImmediate(finish, ticket));
      connection.startTls(secureContext, tickets);
    });
  });
}
