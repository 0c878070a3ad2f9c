/** The administrator's end: lines out, a token and answers in. */
import { openSync } from "node:fs";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { ReadStream } from "node:tty";
import { escapeControls } from "../../observe/log/format.js";
import { TOKEN_LENGTH_MAX } from "../arbitrator/token.js";

/** A token in UTF-32, with room for line breaks. */
const INPUT_BYTES_MAX = 8 * TOKEN_LENGTH_MAX;

/** The administrator has not said yes. */
export class Declined extends Error {}

export class Terminal {
  private answers: AsyncIterator<string> | undefined;
  private stdinIsSpent = false;
  private lastQuestion: Promise<unknown> = Promise.resolve();

  constructor(private readonly assumesYes: boolean) {
    // A reader that leaves early must not end a change halfway.
    process.stdout.on("error", () => undefined);
  }

  /** Names and files come from elsewhere, so nothing in them may drive the terminal. */
  readonly say = (...lines: readonly string[]): void => {
    for (const line of lines)
      process.stdout.write(`${line.split("\t").map(escapeControls).join("\t")}\n`);
  };

  async readToken(): Promise<string> {
    if (process.stdin.isTTY) return (await this.ask("Paste the token: ")) ?? "";
    this.stdinIsSpent = true;
    let text = "";
    for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
      text += chunk.toString("latin1");
      if (text.length > INPUT_BYTES_MAX) break;
    }
    return text;
  }

  /** Throws unless the answer is yes, or `--yes` was given. */
  async confirm(question: string): Promise<void> {
    if (this.assumesYes) return;
    const answer = await this.ask(`${question} [y/N] `);
    if (answer === undefined)
      throw new Declined(
        "There is no terminal to ask, so nothing has changed. Add --yes to go ahead.",
      );
    if (!/^y(es)?$/i.test(answer.trim())) throw new Declined("Nothing has changed.");
  }

  /** Waits until the administrator has done something, which `--yes` cannot stand for. */
  readonly instruct = async (lines: readonly string[]): Promise<void> => {
    const turn = this.lastQuestion.then(() => {
      this.say("", ...lines);
      return this.ask("Press Enter when that is done. ");
    });
    this.lastQuestion = turn;
    if ((await turn) === undefined) throw new Error("--by-hand needs a terminal, to wait for you.");
  };

  /** Undefined if no answer can come. */
  private async ask(prompt: string): Promise<string | undefined> {
    const input = this.answers ? undefined : this.openInput();
    if (input) this.answers = createInterface({ input })[Symbol.asyncIterator]();
    if (this.answers === undefined) return undefined;
    process.stdout.write(escapeControls(prompt));
    const next = await this.answers.next();
    if (next.done || !(this.stdinIsSpent || process.stdin.isTTY)) this.say("");
    return next.done ? undefined : next.value;
  }

  private openInput(): Readable | undefined {
    try {
      return this.stdinIsSpent ? new ReadStream(openSync("/dev/tty", "r")) : process.stdin;
    } catch {
      return undefined;
    }
  }
}
