/**
 * A unit that backs off must tell a start that would fail again from an end that needs a restart
 * at once. So it names an exit status for the first. Without one, both exit 1, as stock does.
 */
const VARIABLE = "CASTVOTE_FAILED_START_STATUS";

/** Clears the variable, which children must not inherit. */
export function takeFailedStartStatus(): number {
  const status = Number(process.env[VARIABLE]);
  delete process.env[VARIABLE];
  return Number.isInteger(status) && status > 0 && status < 256 ? status : 1;
}
