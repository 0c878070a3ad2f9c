import { addressOf } from "../network.js";

/** The last bytes of the hosts' addresses. */
export const MEMBER_NUMBERS = [251, 252, 253] as const;
export const BALANCER_NUMBER = 250;

export const VOTE_PORT = 5403;
export const HTTP_PORT = 9403;
export const ETCD_CLIENT_PORT = 2379;

/** Has every member's address, unless a test says otherwise. */
export const GROUP_NAME = "arbitrators.test";

export const etcdClientUrl = (number: number): string =>
  `http://${addressOf(number)}:${ETCD_CLIENT_PORT}`;
export const etcdPeerUrl = (number: number): string => `http://${addressOf(number)}:2380`;
