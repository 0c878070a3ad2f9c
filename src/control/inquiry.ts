/** How castvote's own commands find the daemons of this host and read their JSON. */
import { StringDecoder } from "node:string_decoder";
import { escapeControls } from "../observe/log/format.js";
import { SNAPSHOT_VERSION } from "../observe/snapshot/snapshot.js";
import { errorCode } from "../pure/errors.js";
import { ask, ControlError, isQueueFull, isUnknownCommand, type Answer } from "./client.js";
import { INCOMPLETE_MARK } from "./reply.js";
import { quoteWord } from "./request.js";
import { fileTroubleText, isFileError } from "../runtime/file-error.js";

/** 1 is a usage error. */
export const EXIT = { ok: 0, trouble: 2, noAnswer: 3, refused: 4, unknown: 5 } as const;

class InquiryError extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
    /** There is no socket at all, as on a host that never ran that daemon. */
    readonly absent = false,
  ) {
    super(message);
  }
}

export function complain(message: string): void {
  process.stderr.write(`castvote: ${escapeControls(message)}\n`);
}

/** For a command that only prints, and might for ever. `guardProgram` has said why it ends. */
export function endOnOutputError(): void {
  process.stdout.on("error", () => process.exit());
}

export function requestLine(command: string, cluster: string | undefined): string {
  if (cluster === undefined) return command;
  if (/^$|[\r\n]/.test(cluster)) {
    throw new InquiryError(EXIT.refused, "A cluster name cannot be empty or hold a line break.");
  }
  return `${command} cluster ${quoteWord(cluster)}`;
}

function remedyFor(error: ControlError): string {
  if (errorCode(error.cause) === "EACCES") return "Run this as root.";
  if (isQueueFull(error)) return "The daemon is frozen or overloaded. Restart it if this lasts.";
  return error.kind === "connect"
    ? "The daemon is not running there. Start it, or name its socket with -p."
    : "Try again, or see the daemon's log.";
}

function explain(error: ControlError, socketFile: string): InquiryError {
  const code = errorCode(error.cause);
  const isAbsent = code === "ENOENT";
  // Whoever may open the socket may stop the daemon, so chmod is no remedy here.
  const why =
    error.kind === "connect" && isFileError(error.cause) && !isAbsent && code !== "EACCES"
      ? fileTroubleText(error.cause, socketFile, "write")
      : `${error.message}. ${remedyFor(error)}`;
  return new InquiryError(EXIT.noAnswer, `No answer on ${socketFile}: ${why}`, isAbsent);
}

async function* linesOf({ body }: Answer): AsyncGenerator<string> {
  const decoder = new StringDecoder();
  let rest = "";
  for await (const chunk of body) {
    const lines = (rest + decoder.write(chunk)).split("\n");
    rest = lines.pop() ?? "";
    yield* lines;
  }
}

/** The whole lines of a reply. `lacking` is what to say if the daemon does not know the command. */
export async function* replyLines(
  socketFile: string,
  line: string,
  lacking: string,
  silenceMsMax?: number,
): AsyncGenerator<string> {
  const mark = INCOMPLETE_MARK.trimStart();
  try {
    const answer = await ask(socketFile, line, silenceMsMax);
    for await (const text of linesOf(answer)) {
      if (answer.ok && !text.startsWith(mark)) yield text;
      else if (!isUnknownCommand(text))
        throw new InquiryError(EXIT.refused, text.replace(mark, ""));
      else throw new InquiryError(EXIT.refused, `The daemon on ${socketFile} ${lacking}`);
    }
  } catch (error) {
    throw error instanceof ControlError ? explain(error, socketFile) : error;
  }
}

export function brokenOff(socketFile: string): InquiryError {
  const message = `The reply on ${socketFile} broke off: the daemon has probably stopped. See its log.`;
  return new InquiryError(EXIT.noAnswer, message);
}

export function parseReply(text: string, socketFile: string): unknown {
  let reply: { version?: unknown } | null;
  try {
    reply = JSON.parse(text) as typeof reply;
  } catch {
    throw brokenOff(socketFile);
  }
  if (reply?.version === SNAPSHOT_VERSION) return reply;
  throw new InquiryError(
    EXIT.refused,
    `The daemon on ${socketFile} does not answer in version ${SNAPSHOT_VERSION} of the JSON. ` +
      "Restart it if castvote has been upgraded.",
  );
}

export async function askJson(socketFile: string, line: string, lacking: string): Promise<unknown> {
  let text = "";
  for await (const piece of replyLines(socketFile, line, lacking)) text += piece;
  return parseReply(text, socketFile);
}

/**
 * Works on every socket at once, and reports each failure as it comes. A missing socket is a
 * failure only if all are missing.
 */
export async function onEachDaemon(
  socketFiles: readonly string[],
  work: (socketFile: string) => Promise<void>,
): Promise<InquiryError[]> {
  const failures: InquiryError[] = [];
  const attempts = socketFiles.map((socketFile) =>
    work(socketFile).catch((error: unknown) => {
      if (!(error instanceof InquiryError)) throw error;
      failures.push(error);
      if (!error.absent) complain(error.message);
    }),
  );
  await Promise.all(attempts);
  const present = failures.filter(({ absent }) => !absent);
  if (failures.length - present.length < socketFiles.length) return present;
  const none =
    `Neither qdevice nor qnetd is running here: there is no ${socketFiles.join(" or ")}. ` +
    "Run systemctl status corosync-qdevice (or corosync-qnetd), or name a socket with -p.";
  const reported = socketFiles.length > 1 ? [new InquiryError(EXIT.noAnswer, none)] : failures;
  for (const { message } of reported) complain(message);
  return reported;
}
