/** Local commands that a standby has the owner answer. */
import { StringDecoder } from "node:string_decoder";
import { askOn } from "../../control/client.js";
import { quoteWord } from "../../control/request.js";
import type { Command, Commands } from "../../control/server.js";
import { errorMessage } from "../../pure/errors.js";
import type { MemberLink } from "./link.js";

/** Longer than the register may take to refuse a change, and shorter than the commands wait. */
const SILENCE_MS_MAX = 15_000;
/** Ends a whole reply. A killed owner closes its connections just as a finished one does. */
const END = "\0";

/** As the owner offers them to the other members. `check` throws if it is not the owner. */
export function offered(commands: Commands, check: () => void): Commands {
  const offer = (command: Command): Command =>
    async function* (...args) {
      check();
      const reply = await command(...args);
      yield* typeof reply === "string" ? [reply] : reply;
      yield END;
    };
  return Object.fromEntries(Object.entries(commands).map(([name, it]) => [name, offer(it)]));
}

class OwnersRefusal extends Error {}

export async function* askOwner(
  { address, dialler }: MemberLink,
  words: readonly string[],
  silenceMsMax: number = SILENCE_MS_MAX,
): AsyncGenerator<string, void, void> {
  try {
    const { socket } = await dialler.dial();
    if (socket === undefined) throw new Error("it has left the group");
    const { ok, body } = await askOn(socket, words.map(quoteWord).join(" "), silenceMsMax);
    const decoder = new StringDecoder();
    let refusal = "";
    for await (const chunk of body) {
      const text = decoder.write(chunk);
      if (!ok) refusal += text;
      else if (text.endsWith(END)) return yield text.slice(0, -END.length);
      else if (text !== "") yield text;
    }
    throw ok ? new Error("its answer broke off") : new OwnersRefusal(refusal.trim());
  } catch (cause) {
    if (cause instanceof OwnersRefusal) throw cause;
    throw new Error(
      `The group's owner, ${address}, did not answer: ${errorMessage(cause).replace(/\.$/, "")}. It may ` +
        "have done what was asked all the same. Try again in ten seconds, when another member has taken over.",
      { cause },
    );
  }
}
