CREATE TABLE `member` (`id` int NOT NULL AUTO_INCREMENT, `name` varchar(255) NOT NULL, `email` varchar(255) NOT NULL, PRIMARY KEY (`id`)) ENGINE=InnoDB;
CREATE TABLE `topic` (`id` int NOT NULL AUTO_INCREMENT, `name` varchar(255) NOT NULL, PRIMARY KEY (`id`)) ENGINE=InnoDB;
CREATE TABLE `book` (`id` int NOT NULL AUTO_INCREMENT, `title` varchar(255) NOT NULL, `blurb` text NOT NULL, `loans` int NOT NULL DEFAULT '0', `deletedAt` datetime(6) NULL, `keeperId` int NULL, PRIMARY KEY (`id`)) ENGINE=InnoDB;
CREATE TABLE `book_topics_topic` (`bookId` int NOT NULL, `topicId` int NOT NULL, INDEX `IDX_937dd96e7cc9eff32b845a7675` (`bookId`), INDEX `IDX_32bc41830f4d33da53555ffb0f` (`topicId`), PRIMARY KEY (`bookId`, `topicId`)) ENGINE=InnoDB;
CREATE TABLE `copy` (`shelf` varchar(20) NOT NULL, `place` int NOT NULL, `damaged` tinyint NOT NULL, `price` decimal(8,2) NOT NULL, `barcode` bigint NOT NULL, `bought` date NOT NULL, `notes` text NOT NULL, `stamp` blob NOT NULL, PRIMARY KEY (`shelf`, `place`)) ENGINE=InnoDB;
CREATE TABLE `entity_version` (`id` bigint NOT NULL AUTO_INCREMENT, `created_at` datetime(3) NOT NULL, `source_id` bigint NULL, `trashed_at` datetime(3) NULL, `changeset_id` char(36) CHARACTER SET "ascii" COLLATE "ascii_general_ci" NOT NULL, `version` int NULL, `base_version` int NULL, `format` smallint NOT NULL DEFAULT '1', `pinned` tinyint NOT NULL DEFAULT 0, `inherited` tinyint NOT NULL DEFAULT 0, `entity_type` varchar(128) CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NOT NULL, `entity_id` varchar(600) CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NOT NULL, `event` varchar(16) CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NOT NULL, `actor_type` varchar(128) CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NULL, `actor_id` varchar(600) CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NULL, `label` varchar(128) CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NULL, `comment` mediumtext CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NULL, `metadata` longtext CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NULL, `previous` longtext CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NULL, `state` longtext CHARACTER SET "utf8mb4" COLLATE "utf8mb4_bin" NOT NULL, UNIQUE INDEX `entity_version_record` (`entity_type`, `entity_id`, `version`), INDEX `entity_version_changeset` (`changeset_id`), INDEX `entity_version_actor` (`actor_id`, `id`), INDEX `entity_version_source` (`source_id`), PRIMARY KEY (`id`)) ENGINE=InnoDB;
ALTER TABLE `book` ADD CONSTRAINT `FK_f6c548bc60e6519e791310458d6` FOREIGN KEY (`keeperId`) REFERENCES `member`(`id`) ON DELETE NO ACTION ON UPDATE NO ACTION;
ALTER TABLE `book_topics_topic` ADD CONSTRAINT `FK_937dd96e7cc9eff32b845a76758` FOREIGN KEY (`bookId`) REFERENCES `book`(`id`) ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE `book_topics_topic` ADD CONSTRAINT `FK_32bc41830f4d33da53555ffb0f3` FOREIGN KEY (`topicId`) REFERENCES `topic`(`id`) ON DELETE CASCADE ON UPDATE CASCADE;
INSERT INTO `member` (`id`, `name`, `email`) VALUES
('1', 'member-2', 'after@example.invalid');
INSERT INTO `topic` (`id`, `name`) VALUES
('1', 'first'),
('2', 'second');
INSERT INTO `book` (`id`, `title`, `blurb`, `loans`, `deletedAt`, `keeperId`) VALUES
('1', 'Branch', 'Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
', '0', NULL, '1'),
('2', 'Branch', 'Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
', '0', NULL, '1'),
('3', 'Fork', 'Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
Ünïcödé 😀, \'quotes\', "more quotes" and a \\ backslash.
', '0', NULL, '1');
INSERT INTO `entity_version` (`id`, `created_at`, `source_id`, `trashed_at`, `changeset_id`, `version`, `base_version`, `format`, `pinned`, `inherited`, `entity_type`, `entity_id`, `event`, `actor_type`, `actor_id`, `label`, `comment`, `metadata`, `previous`, `state`) VALUES
('4', '2026-12-21 14:04:46.179', NULL, NULL, '01a298eb-48e3-7265-b227-4cb31e43848e', '1', NULL, '1', '0', '0', 'member', '1', 'baseline', NULL, NULL, NULL, NULL, NULL, NULL, '{"id":1,"name":"member-1"}'),
('5', '2026-12-21 14:04:46.179', NULL, NULL, '01a298eb-48e3-7265-b227-4cb31e43848e', '2', NULL, '1', '0', '0', 'member', '1', 'update', NULL, NULL, NULL, NULL, NULL, '{"name":"member-1"}', '{"id":1,"name":"member-2"}'),
('9', '2026-12-21 14:04:46.275', NULL, NULL, '01a298eb-4940-7a51-82d3-3af90329eed0', '3', NULL, '1', '0', '0', 'member', '1', 'update', NULL, NULL, NULL, 'On request', NULL, '{}', '{"id":1,"name":"member-2"}'),
('10', '2026-12-21 14:04:46.377', NULL, NULL, '01a298eb-4940-7a51-82d3-3af90329eed0', NULL, NULL, '1', '0', '0', 'member', '1', 'redact', NULL, NULL, NULL, 'On request', '{"fields":["email"],"versions":3}', NULL, '{}'),
('14', '2026-12-21 14:04:46.614', NULL, NULL, '01a298eb-4a8a-790b-8c80-d18ab5d190a0', '1', NULL, '1', '0', '0', 'book', '1', 'create', 'member', '1', NULL, 'New', '{"order":7}', NULL, '{"id":1,"title":"A","blurb":"Ünïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\n","deletedAt":null,"keeperId":1,"book_topics_topic":[1]}'),
('18', '2026-12-21 14:04:46.861', NULL, NULL, '01a298eb-4b72-7198-80d2-4df955e4f444', '2', '1', '1', '0', '0', 'book', '1', 'update', NULL, 'editor', 'approved', NULL, NULL, '{"title":"A","book_topics_topic":[1]}', '{"title":"B","book_topics_topic":[1,2]}'),
('22', '2026-12-21 14:04:47.086', NULL, '2026-12-21 14:04:47.844', '01a298eb-4c6c-7545-abc6-a3fd9ceabebf', '3', '1', '1', '0', '0', 'book', '1', 'softDelete', NULL, NULL, NULL, NULL, NULL, '{"deletedAt":null}', '{"title":"B","deletedAt":"2026-12-21 14:04:46.000000","book_topics_topic":[1,2]}'),
('26', '2026-12-21 14:04:47.358', NULL, NULL, '01a298eb-4cf0-74fa-99ca-dc884ef01878', '4', '1', '1', '0', '0', 'book', '1', 'recover', NULL, NULL, NULL, NULL, NULL, '{"deletedAt":"2026-12-21 14:04:46.000000"}', '{"title":"B","book_topics_topic":[1,2]}'),
('30', '2026-12-21 14:04:47.719', '14', NULL, '01a298eb-4ede-7fb2-80db-8c40c5934c8c', '5', '1', '1', '0', '0', 'book', '1', 'revert', NULL, NULL, NULL, NULL, NULL, '{"title":"B","book_topics_topic":[1,2]}', '{}'),
('37', '2026-12-21 14:04:47.796', NULL, NULL, '01a298eb-4f30-7a4d-bd3e-5e61c86e7508', '6', '1', '1', '1', '0', 'book', '1', 'snapshot', NULL, NULL, NULL, NULL, NULL, '{}', '{}'),
('38', '2026-12-21 14:04:47.894', '37', NULL, '01a298eb-4f84-7904-8cb3-fb744a0eeb2f', NULL, NULL, '1', '0', '0', 'book', '1', 'draft', NULL, NULL, NULL, NULL, NULL, '{"blurb":"Ünïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\n"}', '{"id":1,"title":"A","blurb":"Shorter.","deletedAt":null,"keeperId":1,"book_topics_topic":[1]}'),
('42', '2026-12-21 14:04:46.614', '14', NULL, '01a298eb-4a8a-790b-8c80-d18ab5d190a0', '1', NULL, '1', '0', '1', 'book', '2', 'create', 'member', '1', NULL, 'New', '{"order":7}', NULL, '{"id":2,"title":"A","blurb":"Ünïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\n","deletedAt":null,"keeperId":1,"book_topics_topic":[1]}'),
('46', '2026-12-21 14:04:48.195', '14', NULL, '01a298eb-50be-715c-bd65-cd8ad7520102', '2', '1', '1', '0', '0', 'book', '2', 'branch', NULL, NULL, NULL, NULL, NULL, NULL, '{"title":"Branch"}'),
('50', '2026-12-21 14:04:48.353', '46', NULL, '01a298eb-5152-7503-9cda-17f0f2503d15', '7', '1', '1', '0', '0', 'book', '1', 'merge', NULL, NULL, NULL, NULL, NULL, '{"title":"A"}', '{"title":"Branch"}'),
('54', '2026-12-21 14:04:48.506', '18', NULL, '01a298eb-51f1-7c76-a450-296427158381', '1', NULL, '1', '0', '0', 'book', '3', 'fork', NULL, NULL, NULL, NULL, NULL, NULL, '{"id":3,"title":"Fork","blurb":"Ünïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\nÜnïcödé 😀, \'quotes\', \\"more quotes\\" and a \\\\ backslash.\\n","deletedAt":null,"keeperId":1,"book_topics_topic":[1,2]}'),
('58', '2026-12-21 14:04:48.707', NULL, NULL, '01a298eb-52b9-7c59-985d-264e605ce2bb', '1', NULL, '1', '0', '0', 'copy', '["a,\\"b\\"","1"]', 'create', NULL, NULL, NULL, NULL, NULL, NULL, '{"shelf":"a,\\"b\\"","place":1,"damaged":0,"price":"12.25","barcode":"9780000000001","bought":"2020-02-29","notes":"{\\"pages\\":[1,null]}","stamp":"ff00"}'),
('62', '2026-12-21 14:04:48.821', NULL, NULL, '01a298eb-52b9-7c59-985d-264e605ce2bb', '2', NULL, '1', '0', '0', 'copy', '["a,\\"b\\"","1"]', 'update', NULL, NULL, NULL, NULL, NULL, '{"damaged":0}', '{"shelf":"a,\\"b\\"","place":1,"damaged":1,"price":"12.25","barcode":"9780000000001","bought":"2020-02-29","notes":"{\\"pages\\":[1,null]}","stamp":"ff00"}'),
('66', '2026-12-21 14:04:48.916', NULL, NULL, '01a298eb-5390-7fab-9865-4781cd0b33d7', '3', NULL, '1', '0', '0', 'copy', '["a,\\"b\\"","1"]', 'delete', NULL, NULL, NULL, NULL, NULL, NULL, '{"shelf":"a,\\"b\\"","place":1,"damaged":1,"price":"12.25","barcode":"9780000000001","bought":"2020-02-29","notes":"{\\"pages\\":[1,null]}","stamp":"ff00"}');
INSERT INTO `book_topics_topic` (`bookId`, `topicId`) VALUES
('1', '1'),
('2', '1'),
('3', '1'),
('3', '2');
