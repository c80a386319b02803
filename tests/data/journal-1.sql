PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
        number INTEGER PRIMARY KEY,
        site TEXT NOT NULL,
        inverter TEXT NOT NULL,
        fault TEXT NOT NULL,
        event TEXT NOT NULL,
        id TEXT NOT NULL,
        json TEXT NOT NULL,
        is_published INTEGER NOT NULL DEFAULT 0
    );
INSERT INTO "events" VALUES(1,'reference','gfm3','busbar','raised','reference/gfm3/busbar/0.500000','{"event": "raised", "id": "reference/gfm3/busbar/0.500000", "site": "reference", "inverter": "gfm3", "fault": "busbar", "time": 0.5, "residual": 380.0, "threshold": 90.0, "size": 0.08, "located": true}',1);
INSERT INTO "events" VALUES(2,'reference','gfm3','busbar','cleared','reference/gfm3/busbar/0.500000','{"event": "cleared", "id": "reference/gfm3/busbar/0.500000", "site": "reference", "inverter": "gfm3", "fault": "busbar", "time": 0.72, "residual": 0.0, "threshold": 90.0, "size": 0.101, "located": true}',1);
INSERT INTO "events" VALUES(3,'reference','gfm1','v_n','raised','reference/gfm1/v_n/1.000000','{"event": "raised", "id": "reference/gfm1/v_n/1.000000", "site": "reference", "inverter": "gfm1", "fault": "v_n", "time": 1.0, "residual": 38.0, "threshold": 0.5, "size": 0.1, "located": true}',0);
CREATE INDEX by_alarm ON events (site, inverter, fault);
CREATE INDEX unpublished ON events (id) WHERE NOT is_published;
COMMIT;
