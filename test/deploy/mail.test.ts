/** The manual's mail example, as it stands there, under real systemd and the packaged unit. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { installPackages } from "../lab/packages.js";
import { MAIL_PACKAGES, mailReader, mailServer, mailsIn } from "../support/mail-server.js";
import { describeWith } from "../support/needs.js";
import { bootHost, eventually, SLOW, STOCK } from "./support.js";
import { bootSystemd } from "./systemd.js";

const MAILDIR = "/run/maildir";
const SECTION = /### Mail\n[^]*?`(\/etc\/\S+)`:\n\n```xml\n([^]*?)```[^]*?```sh\n([^]*?)```/;

// Each of these works from root's shell.
const CONFINED_AGENTS = `
  printf '#!/bin/sh\\necho >>/var/log/castvote/alerts\\n' | tee /tmp/agent >/usr/local/bin/agent
  mkdir /var/log/castvote; chmod +x /tmp/agent /usr/local/bin/agent; /tmp/agent; /usr/local/bin/agent`;
const CONFINED_ALERTS = `<alerts>
  <alert id="hidden" path="/tmp/agent"/><alert id="writes" path="/usr/local/bin/agent"/>
</alerts>`;
const REMEDY = `
  cd /etc/systemd/system; mkdir corosync-qnetd.service.d
  printf '[Service]\\nLogsDirectory=castvote\\n' >corosync-qnetd.service.d/override.conf
  systemctl daemon-reload; systemctl restart corosync-qnetd`;

describeWith({ root: true, packages: [...STOCK, ...MAIL_PACKAGES, "systemd"] })("the unit", () => {
  test("lets the manual's mail out, and test-alert shows what it forbids", SLOW, async () => {
    const [, file, xml, commands] = SECTION.exec(readFileSync("docs/monitoring.md", "utf8"))!;
    const { host } = await bootHost();
    await installPackages(host, "castvote-qnetd");
    await host.spawn(mailServer("127.0.0.1:25", MAILDIR));
    const sh = await bootSystemd(host);
    await eventually(() => sh("ss -Hltn")).toContain("127.0.0.1:25");
    await sh("hostname arbitrator");
    await host.writeFile(file!, xml!);

    expect(await sh(commands!)).toContain('ok     alert "mail", recipient "admin"');
    expect(mailsIn(await host.run(mailReader(MAILDIR)))).toMatchObject([
      {
        headers: {
          "X-MailFrom": "quorum@example.com",
          "X-RcptTo": "admin@example.com",
          Subject: "[castvote] TEST: alerts from arbitrator reach you",
        },
        text: expect.stringContaining("This is only a test"),
      },
    ]);

    await sh(CONFINED_AGENTS);
    await host.writeFile(file!, CONFINED_ALERTS);
    await sh("systemctl kill --kill-who=main -s HUP corosync-qnetd");
    await eventually(() => sh("journalctl -u corosync-qnetd")).toMatch(
      /\/tmp\/agent cannot be seen by the daemon .* may hide \/tmp\./,
    );
    expect(await sh("castvote test-alert || echo exit $?")).toMatch(
      /cannot create .*\n.* add LogsDirectory=castvote [^]*2 of 2 calls failed.\nexit 2\n$/,
    );
    await sh(REMEDY);
    expect(await sh("castvote test-alert || true")).toContain('ok     alert "writes"');
  });
});
