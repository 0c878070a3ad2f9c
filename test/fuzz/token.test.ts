import fc from "fast-check";
import { expect, test } from "vitest";
import {
  formatToken,
  parseToken,
  sha256,
  type Token,
  TOKEN_LENGTH_MAX,
} from "../../src/join/arbitrator/token.js";
import { ADDRESSES_MAX, addressesInWords, parseAddress } from "../../src/join/core/address.js";
import { keysOf, withDevice } from "../../src/join/core/conf-change.js";
import { inviteCluster } from "../../src/join/invite.js";
import { INVITATION_ID_BYTES, SECRET_BYTES } from "../../src/protocol/values.js";
import { rounds } from "./rounds.js";

const REFUSAL = /^(The token is spoiled|No token was given)/;
/** What mail, editors and shells put into a word. It means nothing, so it may be anywhere. */
const NOISE = /[^!-~]|["'`\\>]/;

const bytes = (length: number) =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((it) => Buffer.from(it));
const address = fc.record(
  {
    host: fc
      .oneof(fc.ipV4(), fc.ipV6(), fc.domain(), fc.constant("fe80::1%eth0"))
      .filter((host) => !/^[0.:]+$/.test(host) && host.length <= 253),
    port: fc.integer({ min: 1, max: 65_535 }),
  },
  { noNullPrototype: true },
);
const tokens: fc.Arbitrary<Token> = fc.record({
  clusterName: fc.oneof(
    fc.constantFrom("lab", "cv1_lab", "cv2_", "Zürich 東"),
    fc.string({ minLength: 1 }),
  ),
  addresses: fc.array(address, { minLength: 1, maxLength: ADDRESSES_MAX }),
  authorityHash: bytes(32),
  id: bytes(INVITATION_ID_BYTES).map((it) => it.toString("hex")),
  secret: bytes(SECRET_BYTES),
});
const [SAMPLE, OTHER] = fc.sample(tokens, { seed: 1, numRuns: 2 }) as [Token, Token];

/** A crash is no refusal, and neither is a message that repeats a part of the text. */
function outcomeOf(text: string): Token | "refused" {
  try {
    return parseToken(text);
  } catch (error) {
    const { message, cause } = error as Error;
    expect(message).toMatch(REFUSAL);
    expect(cause).toBeUndefined();
    const pieces = text.match(/[\w-]{12}/g) ?? [];
    expect(pieces.filter((piece) => message.includes(piece))).toEqual([]);
    return "refused";
  }
}

function sealed(body: Buffer): string {
  return `cv1_${Buffer.concat([body, sha256(body).subarray(0, 4)]).toString("base64url")}`;
}

const bodyOf = (token: Token) =>
  Buffer.from(formatToken(token).slice(4), "base64url").subarray(0, -4);

test("a token is one word for a shell, and reads back as it was made", () => {
  const property = fc.property(tokens, (token) => {
    expect(formatToken(token)).toMatch(/^cv1_[\w-]+$/);
    expect(parseToken(formatToken(token))).toEqual(token);
  });
  fc.assert(property, rounds(200));
});

test("the longest token fits", () => {
  const addresses = Array.from({ length: ADDRESSES_MAX }, () => ({
    host: "a".repeat(253),
    port: 1,
  }));
  const token = { ...SAMPLE, clusterName: "n".repeat(255), addresses };
  expect(formatToken(token).length).toBeLessThanOrEqual(TOKEN_LENGTH_MAX);
  expect(parseToken(formatToken(token).replace(/.{20}/g, "$&\r\n  "))).toEqual(token);
});

test("an address reads back from the words for it", () => {
  const property = fc.property(address, (it) => {
    expect(parseAddress(addressesInWords([it]), 5403)).toEqual(it);
  });
  fc.assert(property, rounds(200));
});

test("one changed, dropped or added character is refused, and so is a token cut short", () => {
  const character = fc.oneof(
    fc.string({ minLength: 1, maxLength: 1 }),
    fc.constantFrom("\n", "é", "\0"),
  );
  const place = fc.oneof(fc.nat(), fc.integer({ min: -3, max: 4 }));
  const property = fc.property(tokens, place, character, (token, index, typed) => {
    const text = formatToken(token);
    const at = (index + text.length) % text.length;
    const [head, tail] = [text.slice(0, at), text.slice(at + 1)];
    expect(outcomeOf(head + tail)).toBe("refused");
    expect(outcomeOf(head)).toBe("refused");
    if (typed !== text[at]) expect(outcomeOf(head + typed + tail)).toBe("refused");
    const added = outcomeOf(head + text[at]! + typed + tail);
    expect(added).toEqual(NOISE.test(typed) ? token : "refused");
    if (/\w/.test(typed)) expect(outcomeOf(typed + text)).toBe("refused");
  });
  fc.assert(property, rounds(1000));
});

test.for([
  ...["", " ", "a b", "a\n}", "a\n", "a\r", "a{", "a#b", "a:1", "-oProxyCommand=x", "$(x)", "a;b"],
  ...["a/b", "é", "\x1b[2J", "0.0.0.0", "::", "1.2.3", "999.1.1.1", "fe80::1%a\nb", "[::1]"],
  "a".repeat(254),
])("a good checksum does not get the address %j in", (host) => {
  const hostile = { host, port: 5403 };
  for (const addresses of [[hostile], [SAMPLE.addresses[0]!, hostile]])
    expect(outcomeOf(formatToken({ ...SAMPLE, addresses }))).toBe("refused");
});

test("nor port 0, no address, too many, or a name that is not plain text", () => {
  const one = SAMPLE.addresses[0]!;
  const lists = [[{ ...one, port: 0 }], [], Array.from({ length: ADDRESSES_MAX + 1 }, () => one)];
  for (const addresses of lists)
    expect(outcomeOf(formatToken({ ...SAMPLE, addresses }))).toBe("refused");
  for (const clusterName of ["", "a\nb", "a\0", "\x1b[2J", "\x9b2J"])
    expect(outcomeOf(formatToken({ ...SAMPLE, clusterName }))).toBe("refused");
  const body = bodyOf({ ...SAMPLE, clusterName: "NAME" });
  expect(outcomeOf(sealed(body.fill(0xff, body.indexOf("NAME"), body.indexOf("NAME") + 4)))).toBe(
    "refused",
  );
});

test("any body with a good checksum is refused, or puts only its addresses in corosync.conf", () => {
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.property(
    tokens,
    changes,
    fc.option(fc.nat(), { freq: 2 }),
    (made, list, cut) => {
      const body = bodyOf(made);
      for (const [at, value] of list) body[at % body.length] = value;
      const text = sealed(body.subarray(0, cut === null ? undefined : cut % body.length));
      const token = outcomeOf(text);
      if (token === "refused") return;
      // Other nodes get the token as it is formatted anew.
      expect(formatToken(token)).toBe(text);
      const keys = keysOf(withDevice(Buffer.from("quorum {\n}\n"), { ...token, nodeCount: 2 }));
      expect(keys.get("quorum.device.net.host")).toBe(token.addresses[0]!.host);
      const others = [...keys.keys()].filter(
        (key) => !/\.(model|votes|port|tls|algorithm)$/.test(key),
      );
      expect(others).toHaveLength(token.addresses.length);
    },
  );
  fc.assert(property, rounds(1000));
});

test("any other text is refused", () => {
  const piece = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.base64String(),
    fc.constantFrom("cv1_", " cv1_", "cv2_"),
  );
  const property = fc.property(
    fc.array(piece),
    (pieces) => outcomeOf(pieces.join("")) === "refused",
  );
  fc.assert(property, rounds(500));
});

test("a flood of beginnings is refused at once", () => {
  const started = process.cpuUsage();
  for (const unit of ["cv1_ ", "cv1_ A A A A A A A A ", "cv1", "1"])
    expect(outcomeOf(unit.repeat(4000))).toBe("refused");
  expect(process.cpuUsage(started).user / 1000).toBeLessThan(3000);
});

const wrap = (text: string, width: number, between: string) =>
  text.match(new RegExp(`.{1,${width}}`, "g"))!.join(between);

const FORMS: Record<string, (text: string, width: number) => string> = {
  "with its command": (text) => `castvote join ${text}`,
  "with a prompt and flags": (text) => `root@cv2_a:~# castvote join ${text} --yes`,
  "as a variable": (text) => `TOKEN="${text}"`,
  "in curly quotes": (text) => `“${text}”`,
  "in a code block": (text) => `\`\`\`\n${text}\n\`\`\``,
  "in JSON": (text) => JSON.stringify({ token: text, id: "1" }),
  twice: (text) => `${text}\n${text}`,
  wrapped: (text, width) => wrap(text, width, "\n    "),
  "wrapped for a shell": (text, width) => wrap(text, width, "\\\n"),
  "wrapped in a reply": (text, width) => `> ${wrap(text, width, "\n> ")}\n\nThanks`,
};

/** Standard input is read with one character for each byte. */
const SAVED: ((text: string) => Buffer)[] = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}\n`.replaceAll("\n", "\r\n")),
  (text) => Buffer.from(`\ufeff${text}\r\n`, "utf16le"),
  (text) => Buffer.from(text, "utf16le").swap16(),
];

function expectReadBack(text: string, token: Token) {
  expect(parseToken(text)).toEqual(token);
  for (const save of SAVED) expect(parseToken(save(text).toString("latin1"))).toEqual(token);
}

test.for(Object.keys(FORMS))("a token is taken %s, however it is saved", (form) => {
  const property = fc.property(tokens, fc.integer({ min: 2, max: 120 }), (token, width) =>
    expectReadBack(FORMS[form]!(formatToken(token), width), token),
  );
  fc.assert(property, rounds(30));
});

test("all that invite prints can be piped in", async () => {
  const property = fc.asyncProperty(tokens, async (made) => {
    const token = { ...made, addresses: made.addresses.slice(0, 1) };
    const reply = {
      id: token.id,
      port: 5403,
      expiresAt: "2030-01-01T00:00:00.000Z",
      authorityHash: token.authorityHash.toString("hex"),
      secret: token.secret.toString("hex"),
    };
    const addresses = [addressesInWords(token.addresses)];
    const invitation = { name: token.clusterName, addresses, existing: false, validForMs: 1000 };
    const { lines } = await inviteCluster(invitation, () => Promise.resolve(reply));
    expectReadBack(lines.join("\n"), token);
  });
  await fc.assert(property, rounds(50));
});

test("of two different tokens, neither is picked", () => {
  const both = `${formatToken(SAMPLE)}\n${formatToken(OTHER)}\n`;
  expect(() => parseToken(both)).toThrow("more than one token");
});

test("a token of a later format asks for an upgrade", () => {
  expect(() => parseToken(formatToken(SAMPLE).replace("cv1_", "cv2_"))).toThrow("upgrade");
});
