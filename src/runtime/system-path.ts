/** Where the system's own programs are looked for, since a service's PATH may be unset or odd. */
export const SYSTEM_PATH = "/usr/bin:/bin:/usr/local/bin:/run/current-system/sw/bin";
