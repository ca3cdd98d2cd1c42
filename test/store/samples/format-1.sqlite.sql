CREATE TABLE "member" ("id" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "name" varchar NOT NULL, "email" varchar NOT NULL);
CREATE TABLE "topic" ("id" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "name" varchar NOT NULL);
CREATE TABLE "book" ("id" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "title" varchar NOT NULL, "blurb" text NOT NULL, "loans" integer NOT NULL DEFAULT (0), "deletedAt" datetime, "keeperId" integer);
CREATE TABLE "book_topics_topic" ("bookId" integer NOT NULL, "topicId" integer NOT NULL, PRIMARY KEY ("bookId", "topicId"));
CREATE INDEX "IDX_937dd96e7cc9eff32b845a7675" ON "book_topics_topic" ("bookId") ;
CREATE INDEX "IDX_32bc41830f4d33da53555ffb0f" ON "book_topics_topic" ("topicId") ;
CREATE TABLE "copy" ("shelf" varchar(20) NOT NULL, "place" integer NOT NULL, "damaged" boolean NOT NULL, "price" decimal(8,2) NOT NULL, "barcode" bigint NOT NULL, "bought" date NOT NULL, "notes" text NOT NULL, "stamp" blob NOT NULL, PRIMARY KEY ("shelf", "place"));
CREATE TABLE "entity_version" ("id" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "created_at" datetime NOT NULL, "source_id" integer, "trashed_at" datetime, "changeset_id" varchar(36) NOT NULL, "version" integer, "base_version" integer, "format" smallint NOT NULL DEFAULT (1), "pinned" boolean NOT NULL DEFAULT (0), "inherited" boolean NOT NULL DEFAULT (0), "entity_type" varchar(128) NOT NULL, "entity_id" varchar(600) NOT NULL, "event" varchar(16) NOT NULL, "actor_type" varchar(128), "actor_id" varchar(600), "label" varchar(128), "comment" text, "metadata" text, "previous" text, "state" text NOT NULL);
CREATE UNIQUE INDEX "entity_version_record" ON "entity_version" ("entity_type", "entity_id", "version") ;
CREATE INDEX "entity_version_changeset" ON "entity_version" ("changeset_id") ;
CREATE INDEX "entity_version_actor" ON "entity_version" ("actor_id", "id") WHERE actor_id IS NOT NULL;
CREATE INDEX "entity_version_source" ON "entity_version" ("source_id") WHERE source_id IS NOT NULL;
CREATE TABLE "temporary_book" ("id" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "title" varchar NOT NULL, "blurb" text NOT NULL, "loans" integer NOT NULL DEFAULT (0), "deletedAt" datetime, "keeperId" integer, CONSTRAINT "FK_f6c548bc60e6519e791310458d6" FOREIGN KEY ("keeperId") REFERENCES "member" ("id") ON DELETE NO ACTION ON UPDATE NO ACTION);
INSERT INTO "temporary_book"("id", "title", "blurb", "loans", "deletedAt", "keeperId") SELECT "id", "title", "blurb", "loans", "deletedAt", "keeperId" FROM "book";
DROP TABLE "book";
ALTER TABLE "temporary_book" RENAME TO "book";
DROP INDEX "IDX_937dd96e7cc9eff32b845a7675";
DROP INDEX "IDX_32bc41830f4d33da53555ffb0f";
CREATE TABLE "temporary_book_topics_topic" ("bookId" integer NOT NULL, "topicId" integer NOT NULL, CONSTRAINT "FK_937dd96e7cc9eff32b845a76758" FOREIGN KEY ("bookId") REFERENCES "book" ("id") ON DELETE CASCADE ON UPDATE CASCADE, CONSTRAINT "FK_32bc41830f4d33da53555ffb0f3" FOREIGN KEY ("topicId") REFERENCES "topic" ("id") ON DELETE CASCADE ON UPDATE CASCADE, PRIMARY KEY ("bookId", "topicId"));
INSERT INTO "temporary_book_topics_topic"("bookId", "topicId") SELECT "bookId", "topicId" FROM "book_topics_topic";
DROP TABLE "book_topics_topic";
ALTER TABLE "temporary_book_topics_topic" RENAME TO "book_topics_topic";
CREATE INDEX "IDX_937dd96e7cc9eff32b845a7675" ON "book_topics_topic" ("bookId") ;
CREATE INDEX "IDX_32bc41830f4d33da53555ffb0f" ON "book_topics_topic" ("topicId") ;
INSERT INTO "member" ("id", "name", "email") VALUES
(1, 'member-2', 'after@example.invalid');
INSERT INTO "topic" ("id", "name") VALUES
(1, 'first'),
(2, 'second');
INSERT INTO "book" ("id", "title", "blurb", "loans", "deletedAt", "keeperId") VALUES
(1, 'Branch', 'Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
', 0, NULL, 1),
(2, 'Branch', 'Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
', 0, NULL, 1),
(3, 'Fork', 'Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \ backslash.
', 0, NULL, 1);
INSERT INTO "entity_version" ("id", "created_at", "source_id", "trashed_at", "changeset_id", "version", "base_version", "format", "pinned", "inherited", "entity_type", "entity_id", "event", "actor_type", "actor_id", "label", "comment", "metadata", "previous", "state") VALUES
(1, '2026-12-21 14:04:37.739', NULL, NULL, '01a298eb-27ea-7d9d-a57b-a51d7b47432a', 1, NULL, 1, 0, 0, 'member', '1', 'baseline', NULL, NULL, NULL, NULL, NULL, NULL, '{"id":1,"name":"member-1"}'),
(2, '2026-12-21 14:04:37.739', NULL, NULL, '01a298eb-27ea-7d9d-a57b-a51d7b47432a', 2, NULL, 1, 0, 0, 'member', '1', 'update', NULL, NULL, NULL, NULL, NULL, '{"name":"member-1"}', '{"id":1,"name":"member-2"}'),
(3, '2026-12-21 14:04:37.799', NULL, NULL, '01a298eb-2827-76cc-ab93-7011c79d2d92', 3, NULL, 1, 0, 0, 'member', '1', 'update', NULL, NULL, NULL, 'On request', NULL, '{}', '{"id":1,"name":"member-2"}'),
(4, '2026-12-21 14:04:37.810', NULL, NULL, '01a298eb-2827-76cc-ab93-7011c79d2d92', NULL, NULL, 1, 0, 0, 'member', '1', 'redact', NULL, NULL, NULL, 'On request', '{"fields":["email"],"versions":3}', NULL, '{}'),
(5, '2026-12-21 14:04:37.931', NULL, NULL, '01a298eb-28a9-741d-80e3-5f879dcad304', 1, NULL, 1, 0, 0, 'book', '1', 'create', 'member', '1', NULL, 'New', '{"order":7}', NULL, '{"id":1,"title":"A","blurb":"Ünïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\n","deletedAt":null,"keeperId":1,"book_topics_topic":[1]}'),
(6, '2026-12-21 14:04:38.004', NULL, NULL, '01a298eb-28f1-7cc4-8647-15c877528ed5', 2, 1, 1, 0, 0, 'book', '1', 'update', NULL, 'editor', 'approved', NULL, NULL, '{"title":"A","book_topics_topic":[1]}', '{"title":"B","book_topics_topic":[1,2]}'),
(7, '2026-12-21 14:04:38.073', NULL, '2026-12-21 14:04:38.339', '01a298eb-292a-77bb-a07c-3ec4516edd16', 3, 1, 1, 0, 0, 'book', '1', 'softDelete', NULL, NULL, NULL, NULL, NULL, '{"deletedAt":null}', '{"title":"B","deletedAt":"2026-12-21 14:04:38","book_topics_topic":[1,2]}'),
(8, '2026-12-21 14:04:38.107', NULL, NULL, '01a298eb-295b-7aba-a383-ca29cb74430b', 4, 1, 1, 0, 0, 'book', '1', 'recover', NULL, NULL, NULL, NULL, NULL, '{"deletedAt":"2026-12-21 14:04:38"}', '{"title":"B","book_topics_topic":[1,2]}'),
(9, '2026-12-21 14:04:38.181', 5, NULL, '01a298eb-29a4-7754-b402-2c54dc60707f', 5, 1, 1, 0, 0, 'book', '1', 'revert', NULL, NULL, NULL, NULL, NULL, '{"title":"B","book_topics_topic":[1,2]}', '{}'),
(10, '2026-12-21 14:04:38.260', NULL, NULL, '01a298eb-29f4-7f9d-9e06-a9cfe84ec796', 6, 1, 1, 1, 0, 'book', '1', 'snapshot', NULL, NULL, NULL, NULL, NULL, '{}', '{}'),
(11, '2026-12-21 14:04:38.382', 10, NULL, '01a298eb-2a60-79f0-b6b0-aab0c0229219', NULL, NULL, 1, 0, 0, 'book', '1', 'draft', NULL, NULL, NULL, NULL, NULL, '{"blurb":"Ünïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\n"}', '{"id":1,"title":"A","blurb":"Shorter.","deletedAt":null,"keeperId":1,"book_topics_topic":[1]}'),
(12, '2026-12-21 14:04:37.931', 5, NULL, '01a298eb-28a9-741d-80e3-5f879dcad304', 1, NULL, 1, 0, 1, 'book', '2', 'create', 'member', '1', NULL, 'New', '{"order":7}', NULL, '{"id":2,"title":"A","blurb":"Ünïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\n","deletedAt":null,"keeperId":1,"book_topics_topic":[1]}'),
(13, '2026-12-21 14:04:38.524', 5, NULL, '01a298eb-2af1-7548-a95d-12f2f2b90416', 2, 1, 1, 0, 0, 'book', '2', 'branch', NULL, NULL, NULL, NULL, NULL, NULL, '{"title":"Branch"}'),
(14, '2026-12-21 14:04:38.587', 13, NULL, '01a298eb-2b3b-7ae5-b29b-b60cfe00bfa7', 7, 1, 1, 0, 0, 'book', '1', 'merge', NULL, NULL, NULL, NULL, NULL, '{"title":"A"}', '{"title":"Branch"}'),
(15, '2026-12-21 14:04:38.669', 6, NULL, '01a298eb-2b8d-7484-9e51-5df0eaa1466c', 1, NULL, 1, 0, 0, 'book', '3', 'fork', NULL, NULL, NULL, NULL, NULL, NULL, '{"id":3,"title":"Fork","blurb":"Ünïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\nÜnïcödé 😀, ''quotes'', \"more quotes\" and a \\ backslash.\n","deletedAt":null,"keeperId":1,"book_topics_topic":[1,2]}'),
(16, '2026-12-21 14:04:38.767', NULL, NULL, '01a298eb-2bee-7ac2-b742-d7fc62c8c902', 1, NULL, 1, 0, 0, 'copy', '["a,\"b\"","1"]', 'create', NULL, NULL, NULL, NULL, NULL, NULL, '{"shelf":"a,\"b\"","place":1,"damaged":0,"price":12.25,"barcode":9780000000001,"bought":"2020-02-29","notes":"{\"pages\":[1,null]}","stamp":{"blob":"ff00"}}'),
(17, '2026-12-21 14:04:38.795', NULL, NULL, '01a298eb-2bee-7ac2-b742-d7fc62c8c902', 2, NULL, 1, 0, 0, 'copy', '["a,\"b\"","1"]', 'update', NULL, NULL, NULL, NULL, NULL, '{"damaged":0}', '{"shelf":"a,\"b\"","place":1,"damaged":1,"price":12.25,"barcode":9780000000001,"bought":"2020-02-29","notes":"{\"pages\":[1,null]}","stamp":{"blob":"ff00"}}'),
(18, '2026-12-21 14:04:38.893', NULL, NULL, '01a298eb-2c64-7dba-9e0e-0a1db53a8a47', 3, NULL, 1, 0, 0, 'copy', '["a,\"b\"","1"]', 'delete', NULL, NULL, NULL, NULL, NULL, NULL, '{"shelf":"a,\"b\"","place":1,"damaged":1,"price":12.25,"barcode":9780000000001,"bought":"2020-02-29","notes":"{\"pages\":[1,null]}","stamp":{"blob":"ff00"}}');
INSERT INTO "book_topics_topic" ("bookId", "topicId") VALUES
(1, 1),
(2, 1),
(3, 1),
(3, 2);
