/**
 * A shell stands between the daemon and each heuristic, where stock has its worker. Started by
 * Node itself, a command would lead its session, so that `setsid false` passed. It would have
 * SIGPIPE at its default and Node's limit on open files, a death by a real-time signal would read
 * as exit 0, and loading it from a dead mount would block the daemon.
 */
import { constants } from "node:os";
import { type ChildEnding, explainStartFailure, NO_INTERPRETER } from "../../runtime/child.js";

/** The command's output goes here. The shell's own, on 1 and 2, tells us how the command ended. */
export const OUTPUT_FD = 3;

// Node raises its soft limit on files to the hard one. The unit has noted what it was.
const PREPARE = `
  trap '' INT PIPE
  trap : TERM
  { read -r castvote_line <"$RUNTIME_DIRECTORY/open-files" && ulimit -Sn "$castvote_line"; } 2>&-
  refuse() { echo "$1"; exit 127; }`;

const CHECK_ON_PATH = `
  command -v -- "$1" >/dev/null || refuse ENOENT`;

const CHECK_FILE = `
  [ -e "$1" ] || refuse ENOENT
  [ -f "$1" ] && [ -x "$1" ] || refuse EACCES`;

// The shell would run any other file as a script, and an empty one would then pass.
const CHECK_FORMAT = `
  check_interpreter() { [ -e "$1" ] || refuse ENOENT; }
  if [ -r "$1" ]; then
    IFS= LC_ALL=C read -r castvote_line <"$1"
    case $castvote_line in
      '#!'*) check_interpreter \${castvote_line#??} ;;
      '\x7fELF'*) ;;
      *) refuse ENOEXEC ;;
    esac
  fi`;

// The last line keeps the shell from making way for the command.
const RUN = `
  (exec "$@" <>/dev/null >&${OUTPUT_FD} 2>&1 ${OUTPUT_FD}>&-)
  exit $?`;

/** The arguments of /bin/sh. It passes the command's words on without reading them. */
export function launcherArguments(argv: readonly string[], usePath: boolean): string[] {
  const [program = "", ...args] = argv;
  const isSearched = usePath && !program.includes("/");
  const script = [
    PREPARE,
    // The shell exports this of its own accord.
    process.env.PWD === undefined ? "unset PWD" : "",
    isSearched ? CHECK_ON_PATH : CHECK_FILE,
    !usePath && process.platform === "linux" ? CHECK_FORMAT : "",
    RUN,
  ];
  const file = isSearched || program.includes("/") ? program : `./${program}`;
  return ["-c", script.join("\n"), "heuristic", file, ...args];
}

/** How the command ended, from the shell's exit code and what the shell itself `said`. */
export function endingOf(
  code: number,
  said: string,
  command: { argv: readonly string[]; usePath: boolean },
): ChildEnding {
  const refusal = /^E[A-Z]+$/m.exec(said)?.[0];
  if (refusal !== undefined) {
    const error = { code: refusal, message: NO_INTERPRETER };
    return { kind: "cannotStart", why: explainStartFailure(error, command) };
  }
  // A shell remarks on a death by a signal, and not on an exit with the same code.
  if (code <= 128 || said === "") return { kind: "exited", code };
  const named = Object.entries(constants.signals).find(([, number]) => number === code - 128);
  return { kind: "signalled", signal: named?.[0] ?? `signal ${code - 128}` };
}
