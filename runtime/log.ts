export type LogLevel = "info" | "warn" | "error";

/** Users' text goes in `fields`, never in `message`. */
export type Log = (level: LogLevel, message: string, fields?: Record<string, unknown>) => void;
