import { Service } from "../daemon.js";
import type { Host } from "../host.js";
import { addressOf } from "../network.js";
import { HTTP_PORT, MEMBER_NUMBERS, VOTE_PORT } from "./addresses.js";

const CONFIG_FILE = "/run/haproxy.cfg";
const CONFIG = `global
    log stdout format iso daemon
    maxconn 100

listen castvote
    log global
    mode tcp
    bind :${VOTE_PORT}
    timeout connect 1s
    timeout client 1m
    timeout server 1m
    option redispatch 1
    option httpchk GET /readyz
    default-server check port ${HTTP_PORT} inter 500ms fall 2 rise 1 on-marked-down shutdown-sessions
${MEMBER_NUMBERS.map((n) => `    server member${n} ${addressOf(n)}:${VOTE_PORT}\n`).join("")}`;

/** Debian's haproxy, in front of the three members. */
export class Balancer extends Service {
  constructor(host: Host) {
    super(host, "haproxy");
  }

  async start(): Promise<void> {
    await this.host.writeFile(CONFIG_FILE, CONFIG);
    await this.launch(["haproxy", "-db", "-f", CONFIG_FILE]);
  }
}
