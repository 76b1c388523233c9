BEGIN TRANSACTION;
CREATE TABLE history_contents (
	"key" TEXT NOT NULL,
	digest TEXT NOT NULL,
	content TEXT NOT NULL,
	PRIMARY KEY ("key", digest)
);
INSERT INTO "history_contents" VALUES('ip4/c0000200-c0000263','d514218f5fd3cb965b2a57ab8c213f3e','{"objectClassName":"ip network","startAddress":"192.0.2.0","endAddress":"192.0.2.99","status":"n"}');
INSERT INTO "history_contents" VALUES('domain/oak.example','bb6e655dc35f55d457fc9ddd8bc6543d','{"objectClassName":"domain","ldhName":"oak.example","status":"a"}');
INSERT INTO "history_contents" VALUES('domain/oak.example','766d34d3bb846ca67d7522e7c35f4d3f','{"objectClassName":"domain","ldhName":"oak.example","status":"b"}');
CREATE TABLE history_meta (
	name TEXT NOT NULL,
	value BIGINT NOT NULL,
	PRIMARY KEY (name)
);
INSERT INTO "history_meta" VALUES('format',1);
INSERT INTO "history_meta" VALUES('pruned',0);
CREATE TABLE history_objects (
	"key" TEXT NOT NULL,
	block TEXT,
	source TEXT,
	PRIMARY KEY ("key")
)
 WITHOUT ROWID

;
INSERT INTO "history_objects" VALUES('domain/oak.example',NULL,'["http","localhost","","","domain","oak.example"]');
INSERT INTO "history_objects" VALUES('ip4/c0000200-c0000263','ip4/1800004/7','["http","localhost","","","ip","192.0.2.1"]');
CREATE TABLE history_sightings (
	"key" TEXT NOT NULL,
	seen BIGINT NOT NULL,
	digest TEXT,
	PRIMARY KEY ("key", seen)
)
 WITHOUT ROWID

;
INSERT INTO "history_sightings" VALUES('domain/oak.example',1798761600000,'bb6e655dc35f55d457fc9ddd8bc6543d');
INSERT INTO "history_sightings" VALUES('domain/oak.example',1798848000000,NULL);
INSERT INTO "history_sightings" VALUES('domain/oak.example',1798934400000,'766d34d3bb846ca67d7522e7c35f4d3f');
INSERT INTO "history_sightings" VALUES('ip4/c0000200-c0000263',1798761600000,'d514218f5fd3cb965b2a57ab8c213f3e');
CREATE INDEX ix_history_objects_block ON history_objects (block);
COMMIT;
