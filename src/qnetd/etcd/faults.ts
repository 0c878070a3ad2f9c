/** Words what can go wrong between a member and one of etcd's URLs. */
import { errorMessage } from "../../pure/errors.js";
import { command } from "../../pure/words.js";
import type { EtcdSettings } from "../settings.js";
import {
  isDistrust,
  REPLY_BYTES_MAX,
  REQUESTS_MAX,
  type Breakdown,
  type Reply,
} from "./channel.js";
import { complainsOf, Complaint, topicOf, type Topic } from "./complaint.js";
import { EtcdError, type EtcdErrorKind } from "./error.js";
import { complaintIn } from "./gateway.js";

const QUOTE_LENGTH_MAX = 200;

const CHECK_URL = "Correct --etcd: it takes etcd's client URLs, which usually have port 2379.";
const CHECK_ETCD = "Check that etcd runs there, and that no firewall is in the way.";
const SEE_LOG = "See etcd's log on that host.";
export const MEND_MAJORITY =
  "Start etcd's other members, or mend the network between them: more than half must be in touch.";

type Wording = readonly [kind: EtcdErrorKind, message: string];

function quoted(text: string): string {
  return `"${text
    .slice(0, QUOTE_LENGTH_MAX)
    .replace(/[^ -~]|["`]/g, " ")
    .trim()}"`;
}

export class Faults {
  private readonly etcd: string;

  constructor(
    private readonly url: string,
    private readonly settings: EtcdSettings,
    private readonly password: string | undefined,
  ) {
    this.etcd = `The etcd at ${url}`;
  }

  ofBreakdown(breakdown: Breakdown): EtcdError {
    const [kind, message] = this.tlsWording(breakdown) ?? this.networkWording(breakdown);
    return new EtcdError(kind, message, breakdown.stage !== "exchange");
  }

  /** Of a reply that is not the one that was asked for. */
  ofReply(reply: Reply): EtcdError {
    const complaint = complaintIn(reply.text);
    if (complaint !== undefined && reply.status !== 404) return this.ofComplaint(complaint);
    return new EtcdError(...this.strangeWording(reply));
  }

  ofComplaint(words: string): Complaint {
    const topic = topicOf(words);
    return new Complaint(topic, ...this.complaintWording(topic, this.quote(words)));
  }

  ofWrongScheme(): EtcdError {
    return new EtcdError(...this.schemeWording(), true);
  }

  ofCompaction(error: unknown): string {
    const remedy =
      "Start etcd with --auto-compaction-retention=1h, and every member with -S etcd_compaction=off.";
    // So it is since 3.4.42, 3.5.28 and 3.6.9.
    return complainsOf(error, "permission")
      ? `${this.etcd} lets only root drop old revisions, so they may fill it up. ${remedy}`
      : errorMessage(error);
  }

  ofAlarm(alarm: string): Complaint {
    const known = { NOSPACE: "database space exceeded", CORRUPT: "corrupt cluster" }[alarm];
    return this.ofComplaint(known ?? `alarm ${alarm}`);
  }

  /** Something that is not etcd may repeat what it was sent. */
  private quote(text: string): string {
    const { password } = this;
    const spellings = password ? [password, JSON.stringify(password).slice(1, -1)] : [];
    return quoted(spellings.reduce((rest, secret) => rest.replaceAll(secret, "..."), text));
  }

  private complaintWording(topic: Topic | undefined, words: string): Wording {
    const { etcd } = this;
    const { user, passwordFile, prefix } = this.settings;
    switch (topic) {
      case "noUser":
        return user === undefined
          ? [
              "refused",
              `${etcd} demands a user and a password. Give --etcd-user and --etcd-password-file.`,
            ]
          : [
              "refused",
              `${etcd} does not get this member's token. Let any proxy before it pass the Authorization header on.`,
            ];
      case "password": {
        const isPadded = this.password !== this.password?.trim();
        const hint = isPadded ? ", where a space at the start or end of the line counts" : "";
        return [
          "refused",
          `${etcd} refuses the user '${user}' or its password. Correct --etcd-user or ${passwordFile}${hint}, and restart this member.`,
        ];
      }
      case "permission": {
        const grant = command(
          "etcdctl",
          "role",
          "grant-permission",
          "ROLE",
          "--prefix",
          "readwrite",
          prefix,
        );
        return [
          "refused",
          `${etcd} does not let ${user === undefined ? "this member" : `the user '${user}'`} read and write under ${prefix}. Correct --etcd-prefix, or run ${grant} for a role of that user.`,
        ];
      }
      case "space":
        return [
          "refused",
          `${etcd} is out of space, and takes no writes. Run \`etcdctl compact REVISION\`, \`etcdctl defrag --cluster\` and \`etcdctl alarm disarm\`.`,
        ];
      case "corrupt":
        return [
          "refused",
          `${etcd} has found that its members' data differ, and takes no writes. Replace the member that \`etcdctl alarm list\` names, and run \`etcdctl alarm disarm\`.`,
        ];
      case "noLeader":
        return [
          "noMajority",
          `${etcd} has no leader, so it is not part of a majority. ${MEND_MAJORITY}`,
        ];
      case "election":
        return [
          "noMajority",
          `${etcd} could not get a majority to agree in time (${words}). If that lasts, check etcd's other members and their disks.`,
        ];
      case "learner":
        return [
          "unreachable",
          `${etcd} is a learner, which takes no writes. Promote it with \`etcdctl member promote\`.`,
        ];
      case "size":
        return [
          "refused",
          `${etcd} finds a request too large (${words}). Leave its --max-txn-ops and --max-request-bytes at their defaults or above.`,
        ];
      case "invalid":
        return [
          "refused",
          `${etcd} finds a request invalid (${words}). Report this as a bug in castvote.`,
        ];
      case "gateway":
        return [
          "refused",
          `${etcd} can't connect its JSON gateway to itself (${words}). Give etcd a certificate of its --trusted-ca-file that is good for clients as well as servers.`,
        ];
      default:
        return ["unreachable", `${etcd} answers with the error ${words}. ${SEE_LOG}`];
    }
  }

  private strangeWording({ status, text }: Reply): Wording {
    const { etcd, url } = this;
    // The gateway can't pass a client's name on, so etcd refuses it while authentication is on.
    if (text.includes("CommonName of client"))
      return [
        "refused",
        `${etcd} has authentication on, and so refuses a client certificate with a common name (CN). Give --etcd-cert one without a CN, and log in with --etcd-user.`,
      ];
    if (/HTTP request (was sent )?to (an )?HTTPS/.test(text)) return this.schemeWording();
    if (status === 421)
      return [
        "refused",
        `${etcd} does not accept that host name. Add it to etcd's --host-whitelist.`,
      ];
    if (status >= 500)
      return [
        "unreachable",
        `${url} answers with HTTP status ${status}, as a proxy does that can't reach etcd. ${CHECK_ETCD}`,
      ];
    const gateway =
      status === 404
        ? " If the URL is right, run etcd 3.4 or later with enable-grpc-gateway set to true."
        : "";
    return [
      "refused",
      `${url} does not answer as etcd does (HTTP status ${status}). ${CHECK_URL}${gateway}`,
    ];
  }

  private schemeWording(): Wording {
    const { url } = this;
    return url.startsWith("https:")
      ? ["refused", `${url} does not speak TLS. Use http:// in --etcd, or turn TLS on in etcd.`]
      : [
          "refused",
          `${url} expects TLS. Use https:// in --etcd, and give etcd's CA with --etcd-ca.`,
        ];
  }

  private tlsWording(breakdown: Breakdown): Wording | undefined {
    const { code, stage, message } = breakdown;
    const { etcd, url } = this;
    const { caFile, certFile } = this.settings;
    if (/wrong version number|packet length too long/.test(message)) return this.schemeWording();
    if (/alert (bad certificate|certificate|unknown ca|unsupported certificate)/.test(message)) {
      return certFile === undefined
        ? ["refused", `${etcd} demands a client certificate. Give --etcd-cert and --etcd-key.`]
        : [
            "refused",
            `${etcd} refuses the certificate in ${certFile}. Give --etcd-cert one that is in date, good for clients, and from etcd's --trusted-ca-file.`,
          ];
    }
    if (stage !== "handshake" || /^(LATE|CLOSED|ECONNRESET|EPIPE|ETIMEDOUT)$/.test(code))
      return undefined;
    if (code === "ERR_TLS_CERT_ALTNAME_INVALID")
      return [
        "refused",
        `${etcd} has a certificate for other names (${this.quote(message.replace(/^.*?altnames: /, ""))}). Use one of those in --etcd, or have its certificate issued again.`,
      ];
    if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/.test(code))
      return [
        "refused",
        `${etcd} has a certificate that ${code === "CERT_HAS_EXPIRED" ? "has expired" : "is not valid yet"}. Check this host's clock, or renew that certificate.`,
      ];
    if (isDistrust(breakdown))
      return [
        "refused",
        `${etcd} has a certificate that is not from ${caFile ? `the CA in ${caFile}` : "a public CA"}. Give --etcd-ca the CA that signed it, which must be a root.`,
      ];
    return ["refused", `TLS with ${url} fails (${this.quote(message)}). ${SEE_LOG}`];
  }

  private networkWording({ code, stage, message }: Breakdown): Wording {
    const { etcd, url } = this;
    if (code === "CLOSED")
      return ["unreachable", "This member is stopping, and asks etcd no more."];
    if (stage === "lookup") {
      const cause = { ENOTFOUND: "does not resolve", EAI_AGAIN: "gets no answer from DNS" }[code];
      return [
        "unreachable",
        `The name in ${url} ${cause ?? "could not be looked up"}. Correct --etcd or DNS, or give an address.`,
      ];
    }
    if (code.startsWith("HPE_"))
      return ["refused", `${url} does not speak HTTP, so it is not etcd. ${CHECK_URL}`];
    switch (code) {
      case "ECONNREFUSED":
        return [
          "unreachable",
          `Nothing listens at ${url}. Start etcd there, check its --listen-client-urls, or correct --etcd.`,
        ];
      case "LATE":
        return stage === "connect"
          ? ["unreachable", `${url} takes no connection in time. ${CHECK_ETCD}`]
          : [
              "unreachable",
              `${etcd} does not answer in time. Check its host, its disk and the network, and that a majority of etcd runs.`,
            ];
      case "BUSY":
        return [
          "unreachable",
          `${etcd} has ${REQUESTS_MAX} requests of this member unanswered. ${SEE_LOG}`,
        ];
      case "HUGE":
        return [
          "refused",
          `${url} sends a reply of over ${REPLY_BYTES_MAX / 2 ** 20} MiB. Check that it is etcd, and that nothing else writes under ${this.settings.prefix}.`,
        ];
      case "ECONNRESET":
      case "EPIPE":
        return [
          "unreachable",
          `${url} closed the connection without an answer. If that lasts, check the URL's port and scheme, and see etcd's log.`,
        ];
      default:
        return ["unreachable", `${url} is out of reach (${this.quote(message)}). ${CHECK_ETCD}`];
    }
  }
}
