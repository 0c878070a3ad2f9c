import { FIRST_EXTENSION, MESSAGE_TYPES, type Options } from "./messages.js";
import { NODE_INFO_OPTION, OPTIONS } from "./options.js";

/** The lists that init and its reply carry. */
export type Capabilities = Required<Pick<Options, "supportedMessages" | "supportedOptions">>;

export const CASTVOTE_CAPABILITIES: Capabilities = {
  supportedMessages: Object.values(MESSAGE_TYPES),
  supportedOptions: [NODE_INFO_OPTION, ...Object.values(OPTIONS).map(([code]) => code)].sort(
    (a, b) => a - b,
  ),
};

export const WITHOUT_SHORT_HOLDS: Capabilities = {
  ...CASTVOTE_CAPABILITIES,
  supportedOptions: CASTVOTE_CAPABILITIES.supportedOptions.filter(
    (code) => code !== OPTIONS.shortHoldMs[0],
  ),
};

const isStock = (code: number): boolean => code < FIRST_EXTENSION;

export const STOCK_CAPABILITIES: Capabilities = {
  supportedMessages: CASTVOTE_CAPABILITIES.supportedMessages.filter(isStock),
  supportedOptions: CASTVOTE_CAPABILITIES.supportedOptions.filter(isStock),
};

export function offersLeases(peer: Options): boolean {
  return peer.supportedMessages?.includes(MESSAGE_TYPES.leaseEcho) === true;
}

export function offersOption(peer: Options, name: keyof Options): boolean {
  return peer.supportedOptions?.includes(OPTIONS[name][0]) === true;
}
