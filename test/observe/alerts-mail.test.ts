/** The mail agent that we ship, against a real SMTP server. */
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test, vi } from "vitest";
import type { Alert } from "../../src/observe/alerts/alert.js";
import { readAlertsConfig } from "../../src/observe/alerts/config.js";
import { environmentOf } from "../../src/observe/alerts/environment.js";
import { freePort } from "../support/free-port.js";
import { MAIL_PACKAGES, mailReader, mailServer, mailsIn } from "../support/mail-server.js";
import { describeWith } from "../support/needs.js";
import { PATIENTLY } from "./http-support.js";

const XML = '<alerts><alert path="mail"><recipient value="admin@example.com"/></alert></alerts>';
const TARGET = readAlertsConfig(Buffer.from(XML), "deploy/alerts").targets[0]!;
const LOST: Alert = {
  ...{ kind: "node", state: "lost", cluster: "web", nodeId: 1, nodeName: "web:1" },
  ...{ verified: true, reason: "Node 1 in Zürich fell silent." },
};
const HEADERS = [
  ...["From", "To", "Subject", "Date", "Message-ID", "Auto-Submitted", "MIME-Version"],
  ...["Content-Type", "Content-Transfer-Encoding", "X-Peer", "X-MailFrom", "X-RcptTo"],
];

describeWith({ packages: [...MAIL_PACKAGES, "openssl"] })("the mail agent", () => {
  const cleanups: (() => unknown)[] = [];
  const urls = { plain: "", tls: "" };
  let folder = "";
  const at = (name: string) => join(folder, name);

  async function serve(...flags: string[]) {
    const port = await freePort("127.0.0.1");
    const [program, ...args] = mailServer(`127.0.0.1:${port}`, at("maildir"), ...flags);
    const child = spawn(program!, args, { stdio: "ignore" });
    const exited = once(child, "close");
    cleanups.push(() => (child.kill("SIGKILL"), exited));
    await vi.waitFor(async () => {
      const socket = connect(port, "127.0.0.1");
      await once(socket, "data").finally(() => socket.destroy());
    }, PATIENTLY);
    return `smtp://127.0.0.1:${port}`;
  }

  /** `variables` come last, so they can also give the agent what the daemon would have cleaned. */
  function send(variables: Record<string, string>, alert = LOST) {
    const usual = environmentOf({ alert, sequence: 1, epochMs: 0 }, TARGET, "1", { TZ: "UTC" });
    const env = { ...usual, smtp_url: urls.plain, ...variables };
    const { status, stderr } = spawnSync(TARGET.path, { env, encoding: "utf8" });
    return `${status} ${stderr}`;
  }

  function mails() {
    const [program, ...args] = mailReader(at("maildir"));
    return mailsIn(execFileSync(program!, args, { encoding: "utf8" }));
  }

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "castvote-mail-"));
    cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail
      -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert`;
    execFileSync("openssl", request.split(/\s+/), { cwd: folder, stdio: "ignore" });
    urls.plain = await serve();
    urls.tls = await serve("--tlscert", at("cert"), "--tlskey", at("key"));
  });

  beforeEach(() => void execFileSync("find", [at("maildir"), "-type", "f", "-delete"]));

  afterAll(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });

  test("says what happened, where and when", () => {
    expect(send({})).toBe("0 ");
    expect(mails()).toMatchObject([
      {
        headers: { Subject: "[castvote] web: node web:1 is now lost" },
        text: expect.stringMatching(/^Node 1 in Zürich fell silent\.[^]*01 Jan 1970 00:00:00/),
      },
    ]);
  });

  test("a peer's text adds no header and no recipient, and does not end the mail", () => {
    const text = `a\r\nBcc: x@example.com\r\n.\r\n=?utf-8?q?=0ACc:_y?= $(id) %s\\n${"é".repeat(2000)}`;
    const names = ["node", "castvote_cluster", "castvote_reason"];
    const variables = Object.fromEntries(names.map((name) => [`CRM_alert_${name}`, text]));
    expect(send(variables, { ...LOST, verified: false })).toBe("0 ");
    const [mail, ...others] = mails();
    expect(others).toEqual([]);
    expect(mail!.names).toEqual(HEADERS);
    expect(mail!.headers["X-RcptTo"]).toBe("admin@example.com");
    expect(mail!.headers.Subject).toMatch(/^[ -~]{200}$/);
    expect(mail!.text).toContain(text);
    expect(mail!.text).toContain("anyone may have chosen");
  });

  test("with TLS, it sends only to a server that proves itself", () => {
    const required = { smtp_tls: "required" };
    expect(send(required)).toMatch(/^1 [^]*offers no TLS/);
    expect(send({ ...required, smtp_url: urls.tls })).toMatch(/^1 [^]*set smtp_ca/);
    expect(mails()).toEqual([]);
    expect(send({ ...required, smtp_url: urls.tls, smtp_ca: at("cert") })).toBe("0 ");
    expect(mails()).toHaveLength(1);
  });

  test("TLS is the default unless the server is named as this host", () => {
    expect(send({ smtp_url: urls.plain.replace("127.0.0.1", "127.1") })).toMatch(/offers no TLS/);
  });

  test("a login comes from its file", () => {
    writeFileSync(at("netrc"), "machine 127.0.0.1 login someone password wrong\n");
    const tls = { smtp_tls: "required", smtp_url: urls.tls, smtp_ca: at("cert") };
    expect(send({ ...tls, smtp_netrc: at("netrc") })).toMatch(/^1 [^]*Check the login/);
  });

  test("a mistake in the settings is named, and nothing is sent", async () => {
    const closed = `smtp://127.0.0.1:${await freePort("127.0.0.1")}`;
    for (const [variables, message] of [
      [{ smtp_url: closed }, "Set smtp_url to a mail server"],
      [{ smtp_url: "127.0.0.1:25" }, "Write smtp://HOST:PORT"],
      [{ smtp_url: urls.plain.replace("//", "//me:secret@") }, "set smtp_netrc"],
      [{ smtp_tls: "yes" }, "Write required or off"],
      [{ smtp_netrc: at("none") }, "none is missing"],
      [{ email_sender: "Quorum <q@example.com>" }, "email_sender is"],
      [{ CRM_alert_recipient: "a@example.com,b@example.com" }, "one bare address"],
      [{ CRM_alert_recipient: "" }, "<recipient>"],
      [{ PATH: folder }, "curl is not installed"],
    ] as const) {
      expect(send(variables)).toMatch(new RegExp(`^1 [^]*${message}`));
    }
    expect(mails()).toEqual([]);
  });
});
