/** Times as peers write them: ISO 8601 with or without its separators, and in UTC unless they say otherwise. */
import { badUsage, quote } from "../errors.js";
import { formatTime, parseTime } from "../text/quantities.js";

const ZONED = /(z|utc|gmt)$|[t\s]\d.*[+-]\d\d?(:?\d\d)?$|^\d{14}$/i;

/** In milliseconds, cut to a whole second. */
export function parseSfaTime(text: string): number {
  const trimmed = text.trim();
  if (!/^\d{4}/.test(trimmed) || trimmed.length > 64)
    badUsage(`${quote(text)} is not a time, such as 2031-08-01T17:00:00Z`);
  return wholeSecond(parseTime(ZONED.test(trimmed) ? trimmed : `${trimmed}Z`) as number);
}

export function wholeSecond(ms: number): number {
  return Math.floor(ms / 1000) * 1000;
}

export function formatSfaTime(ms: number): string {
  return formatTime(wholeSecond(ms));
}
