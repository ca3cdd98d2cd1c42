CREATE TABLE "member" ("id" SERIAL NOT NULL, "name" character varying NOT NULL, "email" character varying NOT NULL, CONSTRAINT "PK_97cbbe986ce9d14ca5894fdc072" PRIMARY KEY ("id"));
CREATE TABLE "topic" ("id" SERIAL NOT NULL, "name" character varying NOT NULL, CONSTRAINT "PK_33aa4ecb4e4f20aa0157ea7ef61" PRIMARY KEY ("id"));
CREATE TABLE "book" ("id" SERIAL NOT NULL, "title" character varying NOT NULL, "blurb" text NOT NULL, "loans" integer NOT NULL DEFAULT '0', "deletedAt" TIMESTAMP, "keeperId" integer, CONSTRAINT "PK_a3afef72ec8f80e6e5c310b28a4" PRIMARY KEY ("id"));
CREATE TABLE "book_topics_topic" ("bookId" integer NOT NULL, "topicId" integer NOT NULL, CONSTRAINT "PK_dfcfde173d3b21d9c83eb230a6e" PRIMARY KEY ("bookId", "topicId"));
CREATE INDEX "IDX_937dd96e7cc9eff32b845a7675" ON "book_topics_topic"  ("bookId") ;
CREATE INDEX "IDX_32bc41830f4d33da53555ffb0f" ON "book_topics_topic"  ("topicId") ;
CREATE TABLE "copy" ("shelf" character varying(20) NOT NULL, "place" integer NOT NULL, "damaged" boolean NOT NULL, "price" numeric(8,2) NOT NULL, "barcode" bigint NOT NULL, "bought" date NOT NULL, "notes" text NOT NULL, "stamp" bytea NOT NULL, CONSTRAINT "PK_1cc3c67c5151173762afc04fe3a" PRIMARY KEY ("shelf", "place"));
CREATE TABLE "entity_version" ("id" BIGSERIAL NOT NULL, "created_at" TIMESTAMP(3) WITH TIME ZONE NOT NULL, "source_id" bigint, "trashed_at" TIMESTAMP(3) WITH TIME ZONE, "changeset_id" uuid NOT NULL, "version" integer, "base_version" integer, "format" smallint NOT NULL DEFAULT '1', "pinned" boolean NOT NULL DEFAULT false, "inherited" boolean NOT NULL DEFAULT false, "entity_type" character varying(128) COLLATE "C" NOT NULL, "entity_id" character varying(600) COLLATE "C" NOT NULL, "event" character varying(16) COLLATE "C" NOT NULL, "actor_type" character varying(128) COLLATE "C", "actor_id" character varying(600) COLLATE "C", "label" character varying(128) COLLATE "C", "comment" text, "metadata" jsonb, "previous" jsonb, "state" jsonb NOT NULL, CONSTRAINT "PK_9a5edfa14178784445ee2d9f8ab" PRIMARY KEY ("id"));
CREATE UNIQUE INDEX "entity_version_record" ON "entity_version"  ("entity_type", "entity_id", "version") ;
CREATE INDEX "entity_version_changeset" ON "entity_version"  ("changeset_id") ;
CREATE INDEX "entity_version_actor" ON "entity_version"  ("actor_id", "id") WHERE actor_id IS NOT NULL;
CREATE INDEX "entity_version_source" ON "entity_version"  ("source_id") WHERE source_id IS NOT NULL;
ALTER TABLE "book" ADD CONSTRAINT "FK_f6c548bc60e6519e791310458d6" FOREIGN KEY ("keeperId") REFERENCES "member"("id") ON DELETE NO ACTION ON UPDATE NO ACTION;
ALTER TABLE "book_topics_topic" ADD CONSTRAINT "FK_937dd96e7cc9eff32b845a76758" FOREIGN KEY ("bookId") REFERENCES "book"("id") ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE "book_topics_topic" ADD CONSTRAINT "FK_32bc41830f4d33da53555ffb0f3" FOREIGN KEY ("topicId") REFERENCES "topic"("id") ON DELETE CASCADE ON UPDATE CASCADE;
INSERT INTO "member" ("id", "name", "email") VALUES
('1', 'member-2', 'after@example.invalid');
SELECT setval(pg_get_serial_sequence('"member"', 'id'), max(id)) FROM "member";
INSERT INTO "topic" ("id", "name") VALUES
('1', 'first'),
('2', 'second');
SELECT setval(pg_get_serial_sequence('"topic"', 'id'), max(id)) FROM "topic";
INSERT INTO "book" ("id", "title", "blurb", "loans", "deletedAt", "keeperId") VALUES
('1', 'Branch', E'Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
', '0', NULL, '1'),
('2', 'Branch', E'Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
', '0', NULL, '1'),
('3', 'Fork', E'Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
Ünïcödé 😀, ''quotes'', "more quotes" and a \\ backslash.
', '0', NULL, '1');
SELECT setval(pg_get_serial_sequence('"book"', 'id'), max(id)) FROM "book";
INSERT INTO "entity_version" ("id", "created_at", "source_id", "trashed_at", "changeset_id", "version", "base_version", "format", "pinned", "inherited", "entity_type", "entity_id", "event", "actor_type", "actor_id", "label", "comment", "metadata", "previous", "state") VALUES
('1', '2026-12-21 14:04:40.715+00', NULL, NULL, '01a298eb-3370-74db-9f40-86e7743ae9fd', '1', NULL, '1', 'false', 'false', 'member', '1', 'baseline', NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 1, "name": "member-1"}'),
('2', '2026-12-21 14:04:40.716+00', NULL, NULL, '01a298eb-3370-74db-9f40-86e7743ae9fd', '2', NULL, '1', 'false', 'false', 'member', '1', 'update', NULL, NULL, NULL, NULL, NULL, '{"name": "member-1"}', '{"id": 1, "name": "member-2"}'),
('3', '2026-12-21 14:04:40.779+00', NULL, NULL, '01a298eb-33c4-7ca4-b2be-3417877e14df', '3', NULL, '1', 'false', 'false', 'member', '1', 'update', NULL, NULL, NULL, 'On request', NULL, '{}', '{"id": 1, "name": "member-2"}'),
('4', '2026-12-21 14:04:40.814+00', NULL, NULL, '01a298eb-33c4-7ca4-b2be-3417877e14df', NULL, NULL, '1', 'false', 'false', 'member', '1', 'redact', NULL, NULL, NULL, 'On request', '{"fields": ["email"], "versions": 3}', NULL, '{}'),
('5', '2026-12-21 14:04:40.861+00', NULL, NULL, '01a298eb-341b-7121-9da2-8a68e0f75489', '1', NULL, '1', 'false', 'false', 'book', '1', 'create', 'member', '1', NULL, 'New', '{"order": 7}', NULL, E'{"id": 1, "blurb": "Ünïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\n", "title": "A", "keeperId": 1, "deletedAt": null, "book_topics_topic": [1]}'),
('6', '2026-12-21 14:04:40.974+00', NULL, NULL, '01a298eb-3483-79b8-bae5-395440aadc17', '2', '1', '1', 'false', 'false', 'book', '1', 'update', NULL, 'editor', 'approved', NULL, NULL, '{"title": "A", "book_topics_topic": [1]}', '{"title": "B", "book_topics_topic": [1, 2]}'),
('7', '2026-12-21 14:04:41.052+00', NULL, '2026-12-21 14:04:41.341+00', '01a298eb-34d2-78f8-b981-e28274f3a7c8', '3', '1', '1', 'false', 'false', 'book', '1', 'softDelete', NULL, NULL, NULL, NULL, NULL, '{"deletedAt": null}', '{"title": "B", "deletedAt": "2026-12-21T14:04:40.99199", "book_topics_topic": [1, 2]}'),
('8', '2026-12-21 14:04:41.089+00', NULL, NULL, '01a298eb-34fd-71f3-968d-e4f65762ad14', '4', '1', '1', 'false', 'false', 'book', '1', 'recover', NULL, NULL, NULL, NULL, NULL, '{"deletedAt": "2026-12-21T14:04:40.99199"}', '{"title": "B", "book_topics_topic": [1, 2]}'),
('9', '2026-12-21 14:04:41.187+00', '5', NULL, '01a298eb-3561-761a-ae51-c884359e783f', '5', '1', '1', 'false', 'false', 'book', '1', 'revert', NULL, NULL, NULL, NULL, NULL, '{"title": "B", "book_topics_topic": [1, 2]}', '{}'),
('10', '2026-12-21 14:04:41.269+00', NULL, NULL, '01a298eb-359e-7db6-a461-4b2a0e5cc00a', '6', '1', '1', 'true', 'false', 'book', '1', 'snapshot', NULL, NULL, NULL, NULL, NULL, '{}', '{}'),
('11', '2026-12-21 14:04:41.407+00', '10', NULL, '01a298eb-3620-7f32-b946-758645074bb0', NULL, NULL, '1', 'false', 'false', 'book', '1', 'draft', NULL, NULL, NULL, NULL, NULL, E'{"blurb": "Ünïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\n"}', '{"id": 1, "blurb": "Shorter.", "title": "A", "keeperId": 1, "deletedAt": null, "book_topics_topic": [1]}'),
('12', '2026-12-21 14:04:40.861+00', '5', NULL, '01a298eb-341b-7121-9da2-8a68e0f75489', '1', NULL, '1', 'false', 'true', 'book', '2', 'create', 'member', '1', NULL, 'New', '{"order": 7}', NULL, E'{"id": 2, "blurb": "Ünïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\n", "title": "A", "keeperId": 1, "deletedAt": null, "book_topics_topic": [1]}'),
('13', '2026-12-21 14:04:41.587+00', '5', NULL, '01a298eb-36e5-7a3b-a71a-37f49b003e89', '2', '1', '1', 'false', 'false', 'book', '2', 'branch', NULL, NULL, NULL, NULL, NULL, NULL, '{"title": "Branch"}'),
('14', '2026-12-21 14:04:41.798+00', '13', NULL, '01a298eb-37af-7fef-b789-12acb0b4be45', '7', '1', '1', 'false', 'false', 'book', '1', 'merge', NULL, NULL, NULL, NULL, NULL, '{"title": "A"}', '{"title": "Branch"}'),
('15', '2026-12-21 14:04:41.899+00', '6', NULL, '01a298eb-382b-7e69-8483-98453436bde7', '1', NULL, '1', 'false', 'false', 'book', '3', 'fork', NULL, NULL, NULL, NULL, NULL, NULL, E'{"id": 3, "blurb": "Ünïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, ''quotes'', \\"more quotes\\" and a \\\\ backslash.\\n", "title": "Fork", "keeperId": 1, "deletedAt": null, "book_topics_topic": [1, 2]}'),
('16', '2026-12-21 14:04:41.939+00', NULL, NULL, '01a298eb-3843-7745-b6e1-77f8e1f67791', '1', NULL, '1', 'false', 'false', 'copy', E'["a,\\"b\\"","1"]', 'create', NULL, NULL, NULL, NULL, NULL, NULL, E'{"notes": "{\\"pages\\":[1,null]}", "place": 1, "price": "12.25", "shelf": "a,\\"b\\"", "stamp": "\\\\xff00", "bought": "2020-02-29", "barcode": "9780000000001", "damaged": false}'),
('17', '2026-12-21 14:04:41.963+00', NULL, NULL, '01a298eb-3843-7745-b6e1-77f8e1f67791', '2', NULL, '1', 'false', 'false', 'copy', E'["a,\\"b\\"","1"]', 'update', NULL, NULL, NULL, NULL, NULL, '{"damaged": false}', E'{"notes": "{\\"pages\\":[1,null]}", "place": 1, "price": "12.25", "shelf": "a,\\"b\\"", "stamp": "\\\\xff00", "bought": "2020-02-29", "barcode": "9780000000001", "damaged": true}'),
('18', '2026-12-21 14:04:41.987+00', NULL, NULL, '01a298eb-387e-752b-9790-92012de741e4', '3', NULL, '1', 'false', 'false', 'copy', E'["a,\\"b\\"","1"]', 'delete', NULL, NULL, NULL, NULL, NULL, NULL, E'{"notes": "{\\"pages\\":[1,null]}", "place": 1, "price": "12.25", "shelf": "a,\\"b\\"", "stamp": "\\\\xff00", "bought": "2020-02-29", "barcode": "9780000000001", "damaged": true}');
SELECT setval(pg_get_serial_sequence('"entity_version"', 'id'), max(id)) FROM "entity_version";
INSERT INTO "book_topics_topic" ("bookId", "topicId") VALUES
('1', '1'),
('2', '1'),
('3', '1'),
('3', '2');
