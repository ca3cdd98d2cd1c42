/** The text of whatever was thrown. */
export function messageOf(error: unknown): string {
  // A host with several addresses refuses a connection with an AggregateError that has no message.
  const { message, errors } = Object(error) as Partial<AggregateError>;
  return message || errors?.map((each: Error) => each.message).join("; ") || String(error);
}
