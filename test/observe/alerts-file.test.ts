import { execFileSync } from "node:child_process";
import { afterEach, expect, test, vi } from "vitest";
import { readAlertsConfig } from "../../src/observe/alerts/config.js";
import { formatTimestamp } from "../../src/observe/alerts/timestamp.js";

const read = (xml: string | Buffer) => readAlertsConfig(Buffer.from(xml), "/etc/here");
const pairs = (tag: string, values: object, extra = "") =>
  `<${tag}_attributes ${extra}>${Object.entries(values)
    .map(([name, value]) => `<nvpair name="${name}" value="${value}"/>`)
    .join("")}</${tag}_attributes>`;
const alert = (body: string) =>
  `<alerts>\n<alert id="a" path="a.sh">\n${body}\n</alert>\n</alerts>`;

afterEach(() => vi.unstubAllEnvs());

test("a whole CIB, with overrides, scores and references", () => {
  const { targets, warnings } = read(`<cib><configuration>
    <resources><primitive id="p">${pairs("instance", { shared: "1" }, 'id="common"')}
      <meta_attributes><nvpair id="slow" name="other" value="2min"/></meta_attributes>
    </primitive></resources>
    <alerts>
      <alert id="off" path="/x">${pairs("meta", { enabled: "No" })}
        <recipient id="r" value="r">${pairs("meta", { enabled: "true" })}</recipient></alert>
      <alert id="a" path="bin/a.sh">
        <select><select_attributes><attribute id="v" name="qdevice-vote"/></select_attributes></select>
        <instance_attributes id-ref="common"/>
        ${pairs("instance", { shared: "late", who: "low", code: "007" })}
        ${pairs("instance", { who: "high" }, 'score="INFINITY"')}
        <meta_attributes><nvpair id-ref="slow" name="timeout"/></meta_attributes>
        <recipient id="one" value=" a&amp;lt;&#233;&#x41; "/>
        <recipient id="two" value="b">${pairs("instance", { who: "b" })}
          ${pairs("meta", { timeout: "5", "timestamp-format": "%F" })}</recipient>
        <recipient id="three" value="c">${pairs("meta", { enabled: "false" })}</recipient>
      </alert>
    </alerts></configuration><status><node_state id="1"/></status></cib>`);
  const common = {
    path: "/etc/here/bin/a.sh",
    selection: { nodes: false, attributes: ["qdevice-vote"] },
  };
  expect(warnings).toEqual([]);
  expect(targets).toEqual([
    {
      ...{ ...common, name: 'alert "a", recipient "one"', recipient: " a&lt;éA " },
      ...{ timeoutMs: 120_000, timestampFormat: "%H:%M:%S.%06N" },
      variables: { shared: "1", who: "high", code: "007" },
    },
    {
      ...{ ...common, name: 'alert "a", recipient "two"', recipient: "b" },
      ...{ timeoutMs: 5000, timestampFormat: "%F" },
      variables: { shared: "1", who: "b", code: "007" },
    },
  ]);
});

test("without a select or a recipient: node alerts, one call, and advice", () => {
  const { targets, warnings } = read(alert(""));
  expect(targets).toMatchObject([
    { recipient: undefined, timeoutMs: 30_000, selection: { nodes: true, attributes: [] } },
  ]);
  expect(warnings).toEqual([expect.stringMatching(/^line 2: .*node alerts only/)]);
});

test("what is ignored is named", () => {
  const { targets, warnings } = read(
    alert(`<select><select_fencing/></select>
    <instance_attributes><rule id="r"/><nvpair name="a" value="b"/></instance_attributes>
    ${pairs("meta", { timout: "1" })}`),
  );
  expect(targets[0]?.variables).toEqual({});
  expect(warnings.join("\n")).toMatch(
    /5: ignoring "timout".*\n.*selects nothing.*\nline 4: <rule>/,
  );
});

test.each(
  Object.entries({ "15": 15e3, "500ms": 500, "2 MIN": 12e4, "1h": 36e5, PT1M5S: 65e3, 0: 3e4 }),
)("timeout %s", (timeout, timeoutMs) => {
  expect(read(alert(pairs("meta", { timeout }))).targets[0]?.timeoutMs).toBe(timeoutMs);
});

test.each([
  [alert("<recipient>"), /^line 4: this is not valid XML/],
  ["<alerts>\n<alert>\n<recipient/>\n", /^line 3: the file ends before <alert>/],
  ["", /^line 1: the file is empty/],
  ["<html/>", /^line 1: the top element is <html>/],
  ["<alerts/>\n<alerts/>", /^line 2: /],
  ['<alerts>\n<alert id="a"/></alerts>', /^line 2: <alert> needs path/],
  [alert('<recipent value="x"/>'), /^line 3: <recipent> is not supported/],
  [alert('<recipient value="&nbsp;"/>'), /^line 3: "&nbsp;" is not/],
  [alert('<recipient value="a?b&c=d"/>'), /^line 3: .*Write & as &amp;/],
  [alert('<recipient value="&#0;"/>'), /^line 3: "&#0;"/],
  [alert('<meta_attributes id-ref="x"/>'), /^line 3: no <meta_attributes> has the id "x"/],
  [alert(pairs("meta", { timeout: "soon" })), /^line 3: timeout "soon"/],
  [alert(pairs("meta", { enabled: "maybe" })), /^line 3: enabled is "maybe"/],
  [`\n<!DOCTYPE a [<!ENTITY x "y">]>${alert('<recipient value="&x;"/>')}`, /^line 2: a DOCTYPE/],
  [Buffer.from(alert('<recipient value="é"/>'), "latin1"), /^line 3: this is not UTF-8/],
  ['<?xml version="1.0" encoding="EBCDIC"?><alerts/>', /^line 1: the encoding EBCDIC/],
])("refuses case %# with its line", (xml, message) => {
  expect(() => read(xml)).toThrow(message);
});

test.each([
  ['id="a"', "id=\u201ca\u201d", /line 2: .* a curly quote \(U\+201C\)/],
  [" path", "\u00a0path", /line 2: .* a no-break space \(U\+00A0\)/],
  ["/agent", "/agent ", /line 2: the path .* a space at one end/],
  ["/agent", "/agent\u200b", /line 2: the path .* an invisible character \(U\+200B\)/],
  ["qdevice-", "qdevice\u2013", /line 3: the name .* a typographic dash \(U\+2013\)/],
  ["qdevice-", "Qdevice_", /line 3: no alert is named "Qdevice_vote"/],
  ["<recipient", "# <recipient", /line 2: <alert> has a line with # /],
  ["alerts>", "Alerts>", /line 1: <Alerts> is ignored/],
])("%j typed as %j is named", (right, typed, message) => {
  const xml = `<configuration><alerts>
    <alert id="a" path="/agent"><select><select_nodes/><select_attributes>
      <attribute name="qdevice-vote"/><attribute name="standby"/></select_attributes></select>
      <recipient id="r" value="\u201cx\u201d"/>
    </alert></alerts></configuration>`;
  expect(read(xml).warnings).toEqual([]);
  expect(() => {
    throw new Error(read(xml.replaceAll(right, typed)).warnings.join());
  }).toThrow(message);
});

test("however the file was saved, it means the same", () => {
  const xml = alert('<!-- <!DOCTYPE --><recipient value="é€"/>');
  const declared = (encoding: string) => `<?xml version="1.0" encoding="${encoding}"?>${xml}`;
  expect(read(xml).targets[0]?.recipient).toBe("é€");
  for (const saved of [
    `\ufeff${declared("UTF-8")}`,
    xml.replaceAll("\n", "\r\n"),
    xml.replaceAll("\n", "\r"),
    declared("UTF-16"),
    Buffer.from(xml, "utf16le"),
    Buffer.from(`\ufeff${declared("UTF-8")}`, "utf16le"),
    Buffer.from(`\ufeff${xml}`, "utf16le").swap16(),
    Buffer.from(declared("windows-1252").replace("€", "\x80"), "latin1"),
  ]) {
    expect(read(saved)).toEqual(read(xml));
  }
});

test.each(["UTC", "Europe/Berlin", "America/New_York"])("timestamps as date(1) in %s", (TZ) => {
  vi.stubEnv("TZ", TZ);
  const letters = [..."aAbBcCdDeFgGhHIjklmMnNpPrRsStTuUVwWxXyYzZ%"];
  const format = `%${[...letters, "06N", "01N", "3N", ":z", "-d", "_m", "^a", "Q"].join("|%")}`;
  for (const epochMs of [1609459200007, 1735560000120, 1720094399999]) {
    const args = [`--date=@${(epochMs / 1000).toFixed(3)}`, `+${format}`];
    const env = { ...process.env, LC_ALL: "C" };
    expect(`${formatTimestamp(format, epochMs)}\n`).toBe(
      String(execFileSync("date", args, { env })),
    );
  }
});
