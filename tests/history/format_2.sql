BEGIN TRANSACTION;
CREATE TABLE history_contents (
	"key" TEXT NOT NULL, 
	digest TEXT NOT NULL, 
	content TEXT NOT NULL, 
	PRIMARY KEY ("key", digest)
);
INSERT INTO "history_contents" VALUES('autnum/0000fbf0-0000fbff','2f7649622b13742d40cc4136dab47a3d','{"objectClassName":"autnum","startAutnum":64496,"endAutnum":64511}');
INSERT INTO "history_contents" VALUES('domain/oak.example','e85382754beae3978e2e84c1dda1e713','{"rdapConformance":["rdap_level_0"],"objectClassName":"domain","ldhName":"oak.example","status":["c"],"entities":[{"objectClassName":"entity","handle":"CY-1","roles":["registrant"],"vcardArray":["vcard",[["fn",{},"text","Cy Oak"],["email",{},"text","cy@oak.example"]]]}],"links":[{"value":"https://rdap.example/q","rel":"self","href":"https://rdap.example/domain/oak.example"}]}');
INSERT INTO "history_contents" VALUES('entity/cy-1','350d28cb1d71b85aeecde7598325735b','{"objectClassName":"entity","handle":"CY-1","roles":["registrant"],"vcardArray":["vcard",[["fn",{},"text","Cy Oak"],["email",{},"text","cy@oak.example"]]]}');
INSERT INTO "history_contents" VALUES('ip4/c0000200-c00002ff','ee3557b47197b40797402f537b20af4f','{"objectClassName":"ip network","startAddress":"192.0.2.0","endAddress":"192.0.2.255","handle":"NET-1"}');
INSERT INTO "history_contents" VALUES('domain/elm.example','88b052e67c821467852883f5fd4939e9','{"rdapConformance":["rdap_level_0"],"objectClassName":"domain","ldhName":"elm.example","status":"a"}');
INSERT INTO "history_contents" VALUES('domain/oak.example','779bd8d6ade8db6d745e09383916985a','{"rdapConformance":["rdap_level_0"],"objectClassName":"domain","ldhName":"oak.example","status":["a","b"],"entities":[{"objectClassName":"entity","roles":["registrant"],"remarks":[{"title":"Erased","description":["This entity was erased from history."]}]},{"objectClassName":"entity","roles":["registrant"],"remarks":[{"title":"Erased","description":["This entity was erased from history."]}]}],"links":[{"value":"https://rdap.example/q","rel":"self","href":"https://rdap.example/domain/oak.example"}]}');
CREATE TABLE history_crawls (
	digest TEXT NOT NULL, 
	saved BIGINT NOT NULL, 
	done BLOB NOT NULL, 
	PRIMARY KEY (digest)
);
CREATE TABLE history_erasures (
	digest TEXT NOT NULL, 
	erased BIGINT NOT NULL, 
	PRIMARY KEY (digest)
)
 WITHOUT ROWID

;
INSERT INTO "history_erasures" VALUES('283b00c67e4e86e7fd9511d848420433',1797710902620);
INSERT INTO "history_erasures" VALUES('a33355c2d84e29428ba36c8a3f6fd2e7',1797710902620);
CREATE TABLE history_meta (
	name TEXT NOT NULL, 
	value BIGINT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "history_meta" VALUES('format',2);
INSERT INTO "history_meta" VALUES('pruned',0);
CREATE TABLE history_objects (
	"key" TEXT NOT NULL, 
	block TEXT, 
	source TEXT, 
	checked BIGINT, 
	PRIMARY KEY ("key")
)
 WITHOUT ROWID

;
INSERT INTO "history_objects" VALUES('autnum/0000fbf0-0000fbff','autnum/fbf/4',NULL,NULL);
INSERT INTO "history_objects" VALUES('domain/elm.example',NULL,'["http","localhost","","/v1","domain","ELM.example"]',1735948800000);
INSERT INTO "history_objects" VALUES('domain/oak.example',NULL,NULL,NULL);
INSERT INTO "history_objects" VALUES('entity/cy-1',NULL,NULL,NULL);
INSERT INTO "history_objects" VALUES('ip4/c0000200-c00002ff','ip4/c00002/8',NULL,NULL);
CREATE TABLE history_sightings (
	"key" TEXT NOT NULL, 
	seen BIGINT NOT NULL, 
	digest TEXT, 
	PRIMARY KEY ("key", seen)
)
 WITHOUT ROWID

;
INSERT INTO "history_sightings" VALUES('autnum/0000fbf0-0000fbff',1735776000000,'2f7649622b13742d40cc4136dab47a3d');
INSERT INTO "history_sightings" VALUES('domain/elm.example',1735948800000,'88b052e67c821467852883f5fd4939e9');
INSERT INTO "history_sightings" VALUES('domain/oak.example',1735689600000,'779bd8d6ade8db6d745e09383916985a');
INSERT INTO "history_sightings" VALUES('domain/oak.example',1735776000000,'779bd8d6ade8db6d745e09383916985a');
INSERT INTO "history_sightings" VALUES('domain/oak.example',1735862400000,'e85382754beae3978e2e84c1dda1e713');
INSERT INTO "history_sightings" VALUES('entity/cy-1',1735689600000,'350d28cb1d71b85aeecde7598325735b');
INSERT INTO "history_sightings" VALUES('ip4/c0000200-c00002ff',1735689600000,'ee3557b47197b40797402f537b20af4f');
INSERT INTO "history_sightings" VALUES('ip4/c0000200-c00002ff',1735862400000,NULL);
CREATE INDEX ix_history_objects_block ON history_objects (block);
COMMIT;
