/** Parts a message of the usual shape: one sentence of cause, and then its remedy, if any. */
export function causeAndRemedy(message: string): [cause: string, remedy: string] {
  const [cause = "", ...remedy] = message.split(/(?<=\.) (?=[A-Z])/);
  return [cause, remedy.join(" ")];
}
