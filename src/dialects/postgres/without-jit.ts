import { isOwnRead } from "../../base/sql/connection";
import { MATERIALIZED, RARELY_REACHED } from "../shared/state-queries";
import { type Client, ownTypes } from "./parsers";
import { Pipeline, type Step } from "./pipeline";
import { PipelineSender, unprepared } from "./pipeline-query";

const SAVED = "'typeorm_versioned.jit'";
const SWITCH_OFF: Step = {
  text: `SELECT CASE WHEN set_config(${SAVED}, current_setting('jit'), true) <> '' THEN set_config('jit', 'off', true) END`,
  values: [],
};
const PUT_BACK: Step = { text: `SELECT set_config('jit', current_setting(${SAVED}), true)`, values: [] };

/**
 * Switches JIT off around each query that reads tables of the past, in the same round trip. The planner has no
 * statistics of values inside states, so it expects each join to multiply the rows, and then compiles for seconds.
 * It does the same for a condition whose subqueries are rarely reached.
 */
export function readPastWithoutJit(client: Client): void {
  const query = client.query.bind(client);
  const sender = new PipelineSender(client, query);
  if (!sender.isSupported) return;
  client.query = (...given) => {
    const [text, values] = given;
    if (typeof text !== "string" || given.length !== 2 || !Array.isArray(values) || values.length === 0)
      return query(...given);
    const types = isOwnRead(values) ? ownTypes(client) : undefined;
    if (!text.includes(RARELY_REACHED) && (types || !text.includes(MATERIALIZED))) return query(...given);
    const pipeline = new Pipeline([SWITCH_OFF, { text, values }, PUT_BACK], 1);
    return sender.send(pipeline, { shown: { text, values }, types, parsingOf: unprepared });
  };
}
