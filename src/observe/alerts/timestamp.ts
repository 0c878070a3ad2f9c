/** The formats of date(1), in the C locale and the local time zone. */

const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS =
  "January February March April May June July August September October November December".split(
    " ",
  );
const DAY_MS = 86_400_000;
const COMPOSITES: Readonly<Record<string, string>> = {
  c: "%a %b %e %H:%M:%S %Y",
  D: "%m/%d/%y",
  F: "%Y-%m-%d",
  h: "%b",
  r: "%I:%M:%S %p",
  R: "%H:%M",
  T: "%H:%M:%S",
  x: "%m/%d/%y",
  X: "%H:%M:%S",
};

type Field = string | readonly [value: number, width: number, padding?: string];

function fieldsOf(date: Date): Record<string, Field | undefined> {
  const [year, month, day] = [date.getFullYear(), date.getMonth(), date.getDate()];
  const [weekday, hour] = [date.getDay(), date.getHours()];
  const daysSinceMonday = (weekday + 6) % 7;
  const dayOfYear = (Date.UTC(year, month, day) - Date.UTC(year, 0)) / DAY_MS;
  // An ISO week belongs to the year of its Thursday.
  const thursday = new Date(Date.UTC(year, month, day - daysSinceMonday + 3));
  const isoYear = thursday.getUTCFullYear();
  return {
    a: DAYS[weekday]?.slice(0, 3),
    A: DAYS[weekday],
    b: MONTHS[month]?.slice(0, 3),
    B: MONTHS[month],
    C: [Math.floor(year / 100), 2],
    d: [day, 2],
    e: [day, 2, " "],
    g: [isoYear % 100, 2],
    G: [isoYear, 4],
    H: [hour, 2],
    I: [hour % 12 || 12, 2],
    j: [dayOfYear + 1, 3],
    k: [hour, 2, " "],
    l: [hour % 12 || 12, 2, " "],
    m: [month + 1, 2],
    M: [date.getMinutes(), 2],
    n: "\n",
    p: hour < 12 ? "AM" : "PM",
    P: hour < 12 ? "am" : "pm",
    s: [Math.floor(date.getTime() / 1000), 1],
    S: [date.getSeconds(), 2],
    t: "\t",
    u: [daysSinceMonday + 1, 1],
    U: [Math.floor((dayOfYear + 7 - weekday) / 7), 2],
    V: [Math.floor((thursday.getTime() - Date.UTC(isoYear, 0)) / DAY_MS / 7) + 1, 2],
    w: [weekday, 1],
    W: [Math.floor((dayOfYear + 7 - daysSinceMonday) / 7), 2],
    y: [year % 100, 2],
    Y: [year, 4],
    "%": "%",
  };
}

function offsetOf(date: Date, separator: string): string {
  const minutes = Math.abs(date.getTimezoneOffset());
  const parts = [Math.floor(minutes / 60), minutes % 60].map((n) => String(n).padStart(2, "0"));
  return (date.getTimezoneOffset() > 0 ? "-" : "+") + parts.join(separator);
}

/** Each locale abbreviates only the zones near it. */
function zoneOf(date: Date): string {
  for (const locale of ["en-US", "en-GB", "en-AU", "en-IN"]) {
    const parts = new Intl.DateTimeFormat(locale, { timeZoneName: "short" }).formatToParts(date);
    const name = parts.find(({ type }) => type === "timeZoneName")?.value ?? "";
    if (/^[A-Z]+$/.test(name)) return name;
  }
  return offsetOf(date, "");
}

/** An unknown directive stays as it is written. */
export function formatTimestamp(format: string, epochMs: number): string {
  const date = new Date(epochMs);
  const fields = fieldsOf(date);
  const expand = (written: string, flags: string, width: string, letter: string): string => {
    if (letter === "N") {
      const digits = Number(width) || 9;
      return String(date.getMilliseconds()).padStart(3, "0").padEnd(digits, "0").slice(0, digits);
    }
    if (letter.endsWith("z")) return offsetOf(date, letter.slice(0, -1));
    const composite = COMPOSITES[letter];
    const plain = letter === "Z" ? zoneOf(date) : fields[letter];
    const field = composite ? formatTimestamp(composite, epochMs) : plain;
    if (field === undefined) return written;
    const [value, usualWidth, usualPadding = "0"] =
      typeof field === "string" ? [field, 0, " "] : field;
    const padding = flags.includes("_") ? " " : flags.includes("0") ? "0" : usualPadding;
    const fullWidth = flags.includes("-") ? 0 : Number(width) || usualWidth;
    const text = String(value).padStart(fullWidth, padding);
    return flags.includes("^") ? text.toUpperCase() : text;
  };
  return format.replace(/%([-_0^]*)(\d{0,2})[EO]?(:z|[a-zA-Z%])/g, expand);
}
