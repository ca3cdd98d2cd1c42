export default function globalTeardown(): void {
  if (!globalThis.temporaryPostgres) return;
  globalThis.temporaryPostgres.stop();
  // In watch mode the next run shares this process, and has to start a server of its own.
  globalThis.temporaryPostgres = undefined;
  delete process.env.TEST_POSTGRES_URL;
}
