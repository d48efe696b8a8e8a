type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that Stateroom uses. Every line of ours carries a stable `name` field, such as `model.loaded`. */
export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
  child(bindings: Record<string, unknown>): Logger;
  isLevelEnabled(level: string): boolean;
}
