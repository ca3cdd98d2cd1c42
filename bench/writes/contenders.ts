import type { DatabaseKind } from "../../test/support/database-kinds";

/** Each with its title in the tables. */
export const CONTENDERS = {
  plain: "Plain",
  /** Plain TypeORM once more, so its figures show the noise. */
  control: "Plain again",
  peer: "typeorm-auditing",
  subscriber: "Subscriber",
  /** The subscriber with a `created` listener, `keep` and a subscriber that has `afterLoad`. */
  listening: "With listeners and keep",
  unprepared: "Unprepared",
  triggers: "Triggers",
  /** Those of the build that `--against` names. */
  otherSubscriber: "Other subscriber",
  otherTriggers: "Other triggers",
};

export type Contender = keyof typeof CONTENDERS;

/** Those that can run on `kind`, and of them those in a list with commas. Plain TypeORM always runs. */
export function chooseContenders(kind: DatabaseKind, list: string | undefined, hasOther: boolean): Contender[] {
  const all = Object.keys(CONTENDERS) as Contender[];
  const names = list?.split(",") ?? all;
  if (!names.every((name) => Object.hasOwn(CONTENDERS, name))) throw new Error(`--contenders takes ${all.join(", ")}.`);
  const able: Partial<Record<Contender, boolean>> = {
    // SQLite refuses the peer's table, whose generated key is a bigint.
    peer: kind !== "sqlite",
    unprepared: kind === "postgres",
    triggers: kind !== "mariadb",
    otherSubscriber: hasOther,
    otherTriggers: hasOther && kind !== "mariadb",
  };
  return all.filter((name) => name === "plain" || (names.includes(name) && able[name] !== false));
}
