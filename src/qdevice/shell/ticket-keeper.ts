import type { X509Certificate } from "node:crypto";
import type { SecureContext, TLSSocket } from "node:tls";

/** Without tickets OpenSSL sends an id of this size, which no arbitrator remembers. */
const SESSION_ID_BYTES = 32;

export interface Ticket {
  readonly session: Buffer;
  readonly context: SecureContext;
  /** The arbitrator's certificates, which a resumed handshake does not show again. */
  readonly shown: readonly X509Certificate[];
}

/** A node's latest TLS session ticket. It is only ever in memory. */
export class TicketKeeper {
  ticket: Ticket | undefined;

  constructor(private readonly onKept?: (ticket: Ticket) => void) {}

  /** None once the store has changed: the ticket stands for the old certificate and the old trust. */
  ticketFor(context: SecureContext | undefined): Ticket | undefined {
    return this.ticket?.context === context ? this.ticket : undefined;
  }

  /**
   * For the end of a handshake in which the node has accepted the arbitrator. A full one brings a
   * new ticket, and a resumed one leaves the old one in use.
   */
  collect(socket: TLSSocket, context: SecureContext, shown: Ticket["shown"]): void {
    if (!socket.isSessionReused()) this.forget();
    socket.once("session", (session: Buffer) => {
      if ((socket.getTLSTicket()?.length ?? 0) <= SESSION_ID_BYTES) return;
      this.ticket = { session, context, shown };
      this.onKept?.(this.ticket);
    });
  }

  forget(): void {
    this.ticket = undefined;
  }
}
