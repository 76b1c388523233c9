BEGIN TRANSACTION;
CREATE TABLE history_contents (
	"key" TEXT NOT NULL,
	digest TEXT NOT NULL,
	content TEXT NOT NULL,
	PRIMARY KEY ("key", digest)
);
INSERT INTO "history_contents" VALUES('domain/oak.example','c4b1b16533c9bed86c2f1359c47a00fe','{"rdapConformance":["rdap_level_0"],"objectClassName":"domain","ldhName":"oak.example","status":["a","b"],"events":[{"eventAction":"last update of WHOIS database","eventDate":"2025-01-01T00:00:00Z"}],"links":[{"value":"https://rdap.example/domain/oak.example","rel":"self","href":"https://rdap.example/domain/oak.example"}],"entities":[{"objectClassName":"entity","handle":"E-1","links":[{"value":"https://rdap.example/domain/oak.example","rel":"self","href":"https://rdap.example/entity/E-1"}]}]}');
INSERT INTO "history_contents" VALUES('domain/oak.example','4a17f58dad7dad81ea1d793e419c94c9','{"rdapConformance":["rdap_level_0"],"objectClassName":"domain","ldhName":"oak.example","status":["b","a"],"events":[{"eventAction":"last update of WHOIS database","eventDate":"2025-01-02T00:00:00Z"}],"links":[{"value":"https://rdap.example/domain/oak.example","rel":"self","href":"https://rdap.example/domain/oak.example"}],"entities":[{"objectClassName":"entity","handle":"E-1","links":[{"value":"https://rdap.example/domain/oak.example","rel":"self","href":"https://rdap.example/entity/E-1"}]}]}');
INSERT INTO "history_contents" VALUES('domain/oak.example','574374fa3e240c2bc083729021652dfc','{"rdapConformance":["rdap_level_0"],"objectClassName":"domain","ldhName":"oak.example","status":["a","b"],"events":[{"eventAction":"last update of WHOIS database","eventDate":"2025-01-03T00:00:00Z"}],"links":[{"value":"https://rdap.example/domain/oak.example","rel":"self","href":"https://rdap.example/domain/oak.example"}],"entities":[{"objectClassName":"entity","handle":"E-1","links":[{"value":"https://rdap.example/domain/oak.example","rel":"self","href":"https://rdap.example/entity/E-1"}]}]}');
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
INSERT INTO "history_objects" VALUES('domain/oak.example',NULL,NULL);
CREATE TABLE history_sightings (
	"key" TEXT NOT NULL,
	seen BIGINT NOT NULL,
	digest TEXT,
	PRIMARY KEY ("key", seen)
)
 WITHOUT ROWID
;
INSERT INTO "history_sightings" VALUES('domain/oak.example',1735689600000,'c4b1b16533c9bed86c2f1359c47a00fe');
INSERT INTO "history_sightings" VALUES('domain/oak.example',1735776000000,'4a17f58dad7dad81ea1d793e419c94c9');
INSERT INTO "history_sightings" VALUES('domain/oak.example',1735862400000,'574374fa3e240c2bc083729021652dfc');
CREATE INDEX ix_history_objects_block ON history_objects (block);
COMMIT;
