import type { DataSource } from "typeorm";
import { isMysql } from "./database-kinds";

/** Options to connect as a user that `admin` has created. Without TLS, MySQL 8 wants a password encrypted with its key. */
export async function signInOptions(admin: DataSource, username: string, password: string): Promise<object> {
  if (admin.options.type === "postgres" || !isMysql()) return { username, password };
  const [{ Value }] = await admin.query("SHOW STATUS LIKE 'Caching_sha2_password_rsa_public_key'");
  return { username, password, extra: { serverPublicKey: Value } };
}
