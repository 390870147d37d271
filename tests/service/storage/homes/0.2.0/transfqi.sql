BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
CREATE TABLE alias_moves (
	id INTEGER NOT NULL, 
	model VARCHAR NOT NULL, 
	alias VARCHAR NOT NULL, 
	from_version INTEGER, 
	to_version INTEGER, 
	time DATETIME NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "alias_moves" VALUES(1,'kept','live',NULL,1,'2026-12-23 05:33:13.695069');
INSERT INTO "alias_moves" VALUES(2,'kept','trial',NULL,1,'2026-12-23 05:33:13.727726');
INSERT INTO "alias_moves" VALUES(3,'imported','live',NULL,1,'2026-12-23 05:33:13.767789');
CREATE TABLE aliases (
	model VARCHAR NOT NULL, 
	alias VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	PRIMARY KEY (model, alias), 
	FOREIGN KEY(model, version) REFERENCES versions (model, version)
);
INSERT INTO "aliases" VALUES('kept','live',1);
INSERT INTO "aliases" VALUES('kept','trial',1);
INSERT INTO "aliases" VALUES('imported','live',1);
CREATE TABLE application_versions (
    version_id TEXT NOT NULL PRIMARY KEY,
    version_name TEXT NOT NULL UNIQUE,
    version_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
, "application_name" TEXT DEFAULT NULL);
INSERT INTO "application_versions" VALUES('cb855fae-cf33-4773-af23-f0575a8d255b','1',1798003990000,1798003990000,'transfqi');
CREATE TABLE cds_feedback (
	id INTEGER NOT NULL, 
	publication VARCHAR NOT NULL, 
	digest VARCHAR NOT NULL, 
	outcome JSON NOT NULL, 
	received_at DATETIME NOT NULL, 
	PRIMARY KEY (id), 
	UNIQUE (digest)
);
CREATE TABLE cds_publications (
	id VARCHAR NOT NULL, 
	format INTEGER NOT NULL, 
	definition JSON NOT NULL, 
	published_at DATETIME NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE cds_spent_tokens (
	digest VARCHAR NOT NULL, 
	expires_at DATETIME NOT NULL, 
	PRIMARY KEY (digest)
);
CREATE TABLE datasets (
	id VARCHAR NOT NULL, 
	name VARCHAR, 
	created_at DATETIME NOT NULL, 
	summary JSON NOT NULL, 
	tasks JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "datasets" VALUES('ds_5c7a762fd3194983bc67592c8c90cab0',NULL,'2026-12-23 05:33:10.181679','{"rows": 240, "transitions": 240, "episodes": 240, "features": ["level", "ward"], "categorical": ["ward"], "stage": null, "actions": ["treat", "wait"], "titles": {}, "cohorts": {"large": 160, "small": 80}, "skipped": {}, "warnings": [], "profile": {"actions": {"treat": 120, "wait": 120}, "cohorts": {"large": {"treat": 80, "wait": 80}, "small": {"treat": 40, "wait": 40}}, "features": {"level": {"type": "numeric", "min": -0.9945229996597038, "max": 0.9940205861449836, "categories": null, "missing": 0.0, "identifying": 0}, "ward": {"type": "categorical", "min": null, "max": null, "categories": 2, "missing": 0.0, "identifying": 0}}, "reward": {"type": "numeric", "min": -0.9945229996597038, "max": 0.9510659568536408, "categories": null, "missing": 0.0, "identifying": 0}, "propensity": null, "available": {}}}','{"large": {"actions": ["treat", "wait"], "transitions": 160, "episodes": 160}, "small": {"actions": ["treat", "wait"], "transitions": 80, "episodes": 80}}');
CREATE TABLE dbos_migrations (version INTEGER NOT NULL PRIMARY KEY);
INSERT INTO "dbos_migrations" VALUES(142);
CREATE TABLE decisions (
	id INTEGER NOT NULL, 
	created_at DATETIME NOT NULL, 
	request_id VARCHAR NOT NULL, 
	model VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	entries JSON NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE "durable_object_state" (
    "application_name" TEXT NOT NULL,
    "object_name" TEXT NOT NULL,
    "object_id" TEXT NOT NULL,
    "key" TEXT NOT NULL,
    "value" TEXT NOT NULL,
    "serialization" TEXT,
    "updated_at" INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    PRIMARY KEY ("application_name", "object_name", "object_id", "key")
);
CREATE TABLE "external_objects" (
    "object_key" TEXT NOT NULL,
    "store_id" TEXT NOT NULL,
    "workflow_uuid" TEXT NOT NULL,
    "created_at" INTEGER NOT NULL,
    PRIMARY KEY ("store_id", "object_key")
);
CREATE TABLE idempotency_keys (
	"key" VARCHAR NOT NULL, 
	digest VARCHAR NOT NULL, 
	resource_id VARCHAR NOT NULL, 
	created_at DATETIME NOT NULL, 
	PRIMARY KEY ("key")
);
CREATE TABLE job_datasets (
	job_id VARCHAR NOT NULL, 
	dataset_id VARCHAR NOT NULL, 
	PRIMARY KEY (job_id, dataset_id), 
	FOREIGN KEY(job_id) REFERENCES jobs (id) ON DELETE CASCADE, 
	FOREIGN KEY(dataset_id) REFERENCES datasets (id)
);
INSERT INTO "job_datasets" VALUES('fit_cd025d45d21442c8a40374a112181222','ds_5c7a762fd3194983bc67592c8c90cab0');
INSERT INTO "job_datasets" VALUES('fit_8f3183dc83d64c59ad4e9af9dbe9edf3','ds_5c7a762fd3194983bc67592c8c90cab0');
CREATE TABLE jobs (
	id VARCHAR NOT NULL, 
	kind VARCHAR NOT NULL, 
	model VARCHAR NOT NULL, 
	status VARCHAR NOT NULL, 
	progress FLOAT NOT NULL, 
	attempts INTEGER NOT NULL, 
	"plan" JSON NOT NULL, 
	version INTEGER, 
	result JSON, 
	warnings JSON NOT NULL, 
	error TEXT, 
	created_at DATETIME NOT NULL, 
	started_at DATETIME, 
	finished_at DATETIME, against_model VARCHAR, against_version INTEGER, 
	PRIMARY KEY (id)
);
INSERT INTO "jobs" VALUES('fit_cd025d45d21442c8a40374a112181222','fit','kept','succeeded',1.0,1,'{"format": 1, "target": {"dataset": "ds_5c7a762fd3194983bc67592c8c90cab0", "cohort": "small", "transitions": 80}, "sources": [{"dataset": "ds_5c7a762fd3194983bc67592c8c90cab0", "cohort": "large", "transitions": 160}], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "promote": false, "titles": {}}',1,NULL,'[]',NULL,'2026-12-23 05:33:10.220505','2026-12-23 05:33:11.443460','2026-12-23 05:33:13.684356',NULL,NULL);
INSERT INTO "jobs" VALUES('import_0a4a9391cc0d4ae598ebd96bceaf6f4f','import','imported','succeeded',0.0,0,'{}',1,NULL,'[]',NULL,'2026-12-23 05:33:13.765060',NULL,'2026-12-23 05:33:13.763995',NULL,NULL);
INSERT INTO "jobs" VALUES('fit_8f3183dc83d64c59ad4e9af9dbe9edf3','fit','queued','queued',0.0,0,'{"format": 1, "target": {"dataset": "ds_5c7a762fd3194983bc67592c8c90cab0", "cohort": null, "transitions": 240}, "sources": [], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "no-transfer", "actions": null, "seed": 0, "evaluate": false, "basis": "additive", "family": "spline", "basis_size": 4, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "promote": false, "titles": {}}',NULL,NULL,'[]',NULL,'2026-12-23 05:33:17.431523',NULL,NULL,NULL,NULL);
CREATE TABLE notifications (
    message_uuid TEXT NOT NULL DEFAULT (hex(randomblob(16))) PRIMARY KEY,
    destination_uuid TEXT NOT NULL,
    topic TEXT,
    message TEXT NOT NULL,
    created_at_epoch_ms INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000), "serialization" TEXT DEFAULT NULL, "consumed" BOOLEAN NOT NULL DEFAULT FALSE, consumed_by_function_id INTEGER,
    FOREIGN KEY (destination_uuid) REFERENCES workflow_status(workflow_uuid) 
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE "operation_outputs" (
    workflow_uuid TEXT NOT NULL,
    function_id INTEGER NOT NULL,
    function_name TEXT NOT NULL DEFAULT '',
    output TEXT,
    error TEXT,
    child_workflow_id TEXT,
    started_at_epoch_ms INTEGER,
    completed_at_epoch_ms INTEGER,
    serialization TEXT,
    application_name TEXT DEFAULT NULL,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    PRIMARY KEY (workflow_uuid, function_id)
);
CREATE TABLE queues (
    queue_id TEXT PRIMARY KEY DEFAULT (hex(randomblob(16))),
    name TEXT NOT NULL UNIQUE,
    concurrency INTEGER,
    worker_concurrency INTEGER,
    rate_limit_max INTEGER,
    rate_limit_period_sec REAL,
    priority_enabled BOOLEAN NOT NULL DEFAULT FALSE,
    partition_queue BOOLEAN NOT NULL DEFAULT FALSE,
    polling_interval_sec REAL NOT NULL DEFAULT 1.0,
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    updated_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
, "application_name" TEXT DEFAULT NULL, "partition_concurrency" INTEGER DEFAULT NULL, "partition_worker_concurrency" INTEGER DEFAULT NULL, "partition_rate_limit_max" INTEGER DEFAULT NULL, "partition_rate_limit_period_sec" REAL DEFAULT NULL);
INSERT INTO "queues" VALUES('2DD194C6819278F6D2DF5DF02BA5FFD2','jobs',NULL,1,NULL,NULL,1,0,0.05,1798003990000,1798003990351,'transfqi',NULL,NULL,NULL,NULL);
CREATE TABLE streams (
    workflow_uuid TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    "offset" INTEGER NOT NULL, function_id INTEGER NOT NULL DEFAULT 0, "serialization" TEXT DEFAULT NULL,
    PRIMARY KEY (workflow_uuid, key, "offset"),
    FOREIGN KEY (workflow_uuid) REFERENCES workflow_status(workflow_uuid) 
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE version_counters (
	model VARCHAR NOT NULL, 
	last_version INTEGER NOT NULL, 
	PRIMARY KEY (model)
);
INSERT INTO "version_counters" VALUES('kept',1);
INSERT INTO "version_counters" VALUES('imported',1);
CREATE TABLE versions (
	model VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	fit_id VARCHAR NOT NULL, 
	artifact VARCHAR NOT NULL, 
	sha256 VARCHAR NOT NULL, 
	card JSON NOT NULL, 
	created_at DATETIME NOT NULL, 
	PRIMARY KEY (model, version), 
	UNIQUE (fit_id), 
	FOREIGN KEY(fit_id) REFERENCES jobs (id)
);
INSERT INTO "versions" VALUES('kept',1,'fit_cd025d45d21442c8a40374a112181222','models/fit_cd025d45d21442c8a40374a112181222.model_51ccd97c619144aa958722bb6927ac29.joblib','4c6e19d6b392e62f2f14786a0dac07b45789b765e5aa57b864569193762213ec','{"stages": [], "chosen": {"method": "one-step", "basis": "pairwise", "family": "spline", "terms": 14, "interactions": 3, "degrees_of_freedom": {"ending": {"pool": 23.672156757645784, "target": 8.762229340346789}}, "shrinkage": null, "penalty": null}, "convergence": {"converged": true, "iterations": 1, "changes": [0.0]}, "diagnostics": {"value_bounds": [-1.0688785002005456, 1.0103091068085919], "lepskii": null, "typical_state": {"level": 0.08607333562020317, "ward": "west"}, "logged_by_recommended": [[17, 23], [26, 14]], "slices": [{"feature": "level", "values": [-0.926677618187954, -0.7920737263081733, -0.6574698344283925, -0.5228659425486117, -0.388262050668831, -0.2536581587890503, -0.11905426690926946, 0.015549624970511267, 0.150153516850292, 0.2847574087300727, 0.41936130060985344, 0.5539651924896342, 0.6885690843694151, 0.8231729762491958, 0.9577768681289767], "q_values": [[-0.927983355662856, -2.7284586381178465e-05], [-0.7921045784415282, -2.3471969668815592e-05], [-0.6573813831054084, -1.2153461369096212e-05], [-0.5223867071406277, 2.4169193301357723e-06], [-0.3888690981761386, 1.1538852204320301e-05], [-0.2533429909640511, 9.566891959854716e-07], [-0.11913034497763667, 1.2943954023980518e-05], [0.014802044913671694, 1.1684629472027298e-05], [0.14985189279669042, 9.214383676693554e-06], [0.28460463529920216, 6.017991578451974e-06], [0.4180428100072313, 9.27596631819438e-07], [0.5534587635190082, 8.910490482900229e-07], [0.6889785560711444, 1.6546720568660695e-05], [0.8229949234890759, 2.7050219992985546e-05], [0.9565569859085105, 2.2357163425135386e-05]], "stage": null, "usual": "treat", "leads": [[null, 0.9279560710764748], [null, 0.7920811064718594], [null, 0.6573692296440393], [null, 0.5223891240599579], [null, 0.3888806370283429], [null, 0.2533439476532471], [null, 0.11914328893166065], [null, -0.014790360284199666], [null, -0.14984267841301374], [null, -0.2845986173076237], [null, -0.4180418824105995], [null, -0.5534578724699599], [null, -0.6889620093505758], [null, -0.8229678732690829], [null, -0.9565346287450853]], "lead_errors": [[null, 0.0011265617540874872], [null, 0.0005778755279115016], [null, 0.0005723852929733986], [null, 0.000654217196025789], [null, 0.0006702525902965117], [null, 0.0008268865495839701], [null, 0.00046325138539261433], [null, 0.0005766922015794416], [null, 0.000567536727257521], [null, 0.0007093928374149801], [null, 0.0007697586751434203], [null, 0.0006409452500094158], [null, 0.0006317279039977909], [null, 0.0005066611886453672], [null, 0.0013967286975075073]], "shares": [0.05, 0.0875, 0.0375, 0.025, 0.075, 0.075, 0.075, 0.0625, 0.1125, 0.05, 0.075, 0.0625, 0.1, 0.0625, 0.05], "departures": [0.025, 0.075, 0.0, 0.025, 0.05, 0.075, 0.0125, 0.05, 0.075, 0.025, 0.0625, 0.0125, 0.05, 0.0375, 0.0375]}, {"feature": "ward", "values": ["east", "west"], "q_values": [[0.08135775938008136, 1.0517480627266728e-05], [0.08125531957553674, 1.0039725357014445e-05]], "stage": null, "usual": "treat", "leads": [[null, -0.0813472418994541], [null, -0.08124527985017972]], "lead_errors": [[null, 0.00080054628368536], [null, 0.0005533436600176711]], "shares": [0.3875, 0.6125], "departures": [0.2125, 0.4]}]}, "sources": [{"name": "ds_5c7a762fd3194983bc67592c8c90cab0/large", "transitions": 160, "used": true, "weight": 0.9998087619749898, "reason": "On outcomes, it was used, as the target''s rows do not contradict what it says of the actions.", "kind": "rows", "weights": {"ending": {"shared": 0.9999862716265315, "contrasts": 0.9998087619749898}}, "reward_discrepancy": 0.044230827427475194, "transition_discrepancy": 6.857784059921626e-15, "h_r": 0.16345628099523024, "h": 0.16345628099528517, "c_sigma": 6.06089970719047, "q_gap_bound": 0.2189252444284916, "correction": 0.044230827427475194}], "evaluation": {"conclusion": "better", "verdict": "The policy looks better than logged practice, by +0.285 (95% interval +0.123 to +0.398), assuming no hidden confounding (the features hold all that drove the logged decisions).", "reason": null, "episodes": 80, "policy_value": {"estimate": 0.2644944918816485, "low": 0.028592911164758927, "high": 0.4101325475207309}, "logged_value": {"estimate": -0.020181729882691207, "low": -0.13356930943205692, "high": 0.091598402683763}, "improvement": {"estimate": 0.2846762217643397, "low": 0.12297882909242824, "high": 0.39839499456518873}, "baselines": {"target_only": {"value": {"estimate": 0.26434684748113735, "low": 0.027755903973566087, "high": 0.41056456868583546}, "improvement": {"estimate": 0.0001476444005111266, "low": -0.00014216677666261892, "high": 0.00045945815768865265}, "action": null}, "best_constant": {"value": {"estimate": 0.058962917521695024, "low": -0.13718335754501246, "high": 0.23580961859049818}, "improvement": {"estimate": 0.20553157435995345, "low": 0.07337384504259709, "high": 0.31446271768823086}, "action": "treat"}}, "estimators": {"fitted_q": {"estimate": 0.2644944918816485, "low": 0.028592911164758927, "high": 0.4101325475207309}, "importance_sampling": {"estimate": 0.2972975555436579, "low": 0.05863273060200214, "high": 0.4680797278608257}, "doubly_robust": {"estimate": 0.2669725744197947, "low": 0.05780096303063953, "high": 0.39989169758294574}, "importance_sampling_effective_size": 30.836986469837427}, "effective_sample_size": 26.809673345185246, "rarely_tried_share": 0.0, "folds": 4, "propensities": {"source": "modelled", "calibration_error": 0.00660401005291042}, "more_episodes_needed": null, "beyond_log_share": 0.0, "against": null, "flagged_share": null}, "policy": {"summary": "Choose wait if level is at most 0, and otherwise treat.", "rules": [{"when": [{"feature": "level", "op": "<=", "value": 0.0, "missing": false}], "action": "wait", "share": 0.4625}, {"when": [{"feature": "level", "op": ">", "value": 0.0, "missing": true}], "action": "treat", "share": 0.5375}], "agreement": 1.0}, "studied": {"name": "ds_5c7a762fd3194983bc67592c8c90cab0/small", "episodes": 80, "transitions": 80, "titles": {}}, "features": ["level", "ward"], "categories": {"ward": ["east", "west"]}, "actions": ["treat", "wait"], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "warnings": [], "data": {"target": {"dataset": "ds_5c7a762fd3194983bc67592c8c90cab0", "cohort": "small", "transitions": 80}, "sources": [{"dataset": "ds_5c7a762fd3194983bc67592c8c90cab0", "cohort": "large", "transitions": 160}]}}','2026-12-23 05:33:13.692013');
INSERT INTO "versions" VALUES('imported',1,'import_0a4a9391cc0d4ae598ebd96bceaf6f4f','models/import_0a4a9391cc0d4ae598ebd96bceaf6f4f.model_ea54ddd901b44daf9646cab47ca44512.joblib','a2b0140c93ddf083d0613f0cb6f7a575acf1f5675a2da55cbb7fda95b6d15e7e','{"data": null, "chosen": null, "convergence": null, "diagnostics": null, "evaluation": null, "origin": {"release": "0.2.0", "model": "kept", "version": 1, "fitted_at": "2026-12-23T05:33:13.692013Z", "subjects": 80, "transitions": 240, "converged": true, "typical_state": {"level": 0.08607333562020317, "ward": "west"}}, "features": ["level", "ward"], "categories": {"ward": ["east", "west"]}, "actions": ["treat", "wait"], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "stages": [], "sources": [], "warnings": []}','2026-12-23 05:33:13.766568');
CREATE TABLE workers (
	id VARCHAR NOT NULL, 
	seen_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "workers" VALUES('worker_bfef7ae92eb041448a6315ad8c34b580',1.79800399036898016927e+09);
CREATE TABLE workflow_events (
    workflow_uuid TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL, "serialization" TEXT DEFAULT NULL,
    PRIMARY KEY (workflow_uuid, key),
    FOREIGN KEY (workflow_uuid) REFERENCES workflow_status(workflow_uuid) 
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE workflow_events_history (
    workflow_uuid TEXT NOT NULL,
    function_id INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL, "serialization" TEXT DEFAULT NULL,
    PRIMARY KEY (workflow_uuid, function_id, key),
    FOREIGN KEY (workflow_uuid) REFERENCES workflow_status(workflow_uuid)
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE workflow_input (
    workflow_uuid TEXT NOT NULL PRIMARY KEY,
    inputs TEXT,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
);
INSERT INTO "workflow_input" VALUES('fit_cd025d45d21442c8a40374a112181222','{"namedArgs":{},"positionalArgs":["fit_cd025d45d21442c8a40374a112181222"]}',1798003990000);
INSERT INTO "workflow_input" VALUES('fit_8f3183dc83d64c59ad4e9af9dbe9edf3','{"namedArgs":{},"positionalArgs":["fit_8f3183dc83d64c59ad4e9af9dbe9edf3"]}',1798003997000);
CREATE TABLE workflow_output (
    workflow_uuid TEXT NOT NULL PRIMARY KEY,
    output TEXT,
    error TEXT,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
);
INSERT INTO "workflow_output" VALUES('fit_cd025d45d21442c8a40374a112181222','null',NULL,1798003993000);
CREATE TABLE workflow_schedules (
    schedule_id TEXT PRIMARY KEY,
    schedule_name TEXT NOT NULL UNIQUE,
    workflow_name TEXT NOT NULL,
    workflow_class_name TEXT,
    schedule TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'ACTIVE',
    context TEXT NOT NULL
, "last_fired_at" TEXT DEFAULT NULL, "automatic_backfill" BOOLEAN NOT NULL DEFAULT FALSE, "cron_timezone" TEXT DEFAULT NULL, "queue_name" TEXT DEFAULT NULL, "application_name" TEXT DEFAULT NULL, "object_name" TEXT DEFAULT NULL, "object_id" TEXT DEFAULT NULL, "queue_partition_key" TEXT DEFAULT NULL);
CREATE TABLE workflow_status (
    workflow_uuid TEXT PRIMARY KEY,
    status TEXT,
    name TEXT,
    authenticated_user TEXT,
    assumed_role TEXT,
    authenticated_roles TEXT,
    request TEXT,
    output TEXT,
    error TEXT,
    executor_id TEXT,
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    updated_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    application_version TEXT,
    application_id TEXT,
    class_name TEXT DEFAULT NULL,
    config_name TEXT DEFAULT NULL,
    recovery_attempts INTEGER DEFAULT 0,
    queue_name TEXT,
    workflow_timeout_ms INTEGER,
    workflow_deadline_epoch_ms INTEGER,
    inputs TEXT,
    started_at_epoch_ms INTEGER,
    deduplication_id TEXT,
    priority INTEGER NOT NULL DEFAULT 0
, queue_partition_key TEXT, forked_from TEXT, "owner_xid" TEXT DEFAULT NULL, "parent_workflow_id" TEXT DEFAULT NULL, "serialization" TEXT DEFAULT NULL, "delay_until_epoch_ms" BIGINT DEFAULT NULL, "was_forked_from" BOOLEAN NOT NULL DEFAULT FALSE, "rate_limited" BOOLEAN NOT NULL DEFAULT FALSE, "completed_at" BIGINT, "attributes" TEXT, "schedule_name" TEXT, "debounce_deadline_epoch_ms" BIGINT DEFAULT NULL, "is_debounced" BOOLEAN NOT NULL DEFAULT FALSE, "application_name" TEXT DEFAULT NULL, "creator_xid" TEXT DEFAULT NULL, "suspend_key" TEXT DEFAULT NULL, "archive_pending" BOOLEAN DEFAULT NULL, "result_waiter_ids" TEXT DEFAULT NULL, "object_name" TEXT DEFAULT NULL, "object_id" TEXT DEFAULT NULL);
INSERT INTO "workflow_status" VALUES('fit_cd025d45d21442c8a40374a112181222','SUCCESS','job',NULL,NULL,NULL,NULL,NULL,NULL,'worker_bfef7ae92eb041448a6315ad8c34b580',1798003990000,1798003993000,'1',NULL,NULL,NULL,1,'jobs',NULL,NULL,NULL,1798003991000,NULL,0,NULL,NULL,NULL,NULL,'portable_json',NULL,0,0,1798003993000,'null',NULL,NULL,0,'transfqi','8672f822-6762-4972-b3ed-4d17c49dce1c',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "workflow_status" VALUES('fit_8f3183dc83d64c59ad4e9af9dbe9edf3','ENQUEUED','job',NULL,NULL,NULL,NULL,NULL,NULL,NULL,1798003997000,1798003997000,'1',NULL,NULL,NULL,0,'jobs',NULL,NULL,NULL,NULL,NULL,0,NULL,NULL,NULL,NULL,'portable_json',NULL,0,0,NULL,'null',NULL,NULL,0,'transfqi','604b9a87-6fb4-4a14-a127-5d14d41c7ed5',NULL,NULL,NULL,NULL,NULL);
CREATE INDEX ix_jobs_model ON jobs (model);
CREATE INDEX ix_job_datasets_dataset_id ON job_datasets (dataset_id);
CREATE INDEX ix_decisions_created_at ON decisions (created_at);
CREATE INDEX ix_cds_feedback_publication ON cds_feedback (publication);
CREATE INDEX ix_cds_spent_tokens_expires_at ON cds_spent_tokens (expires_at);
CREATE INDEX ix_alias_moves_model ON alias_moves (model);
CREATE INDEX workflow_status_created_at_index ON workflow_status (created_at);
CREATE INDEX idx_workflow_topic ON notifications (destination_uuid, topic);
CREATE INDEX "idx_workflow_status_delayed" ON "workflow_status" ("delay_until_epoch_ms") WHERE status = 'DELAYED';
CREATE INDEX "idx_workflow_status_forked_from" ON "workflow_status" ("forked_from") WHERE "forked_from" IS NOT NULL;
CREATE INDEX "idx_workflow_status_parent_workflow_id" ON "workflow_status" ("parent_workflow_id") WHERE "parent_workflow_id" IS NOT NULL;
CREATE UNIQUE INDEX "uq_workflow_status_dedup_id" ON "workflow_status" ("queue_name", "deduplication_id") WHERE "deduplication_id" IS NOT NULL;
CREATE INDEX "idx_workflow_status_pending" ON "workflow_status" ("created_at") WHERE "status" = 'PENDING';
CREATE INDEX "idx_workflow_status_failed" ON "workflow_status" ("status", "created_at") WHERE "status" IN ('ERROR', 'CANCELLED', 'MAX_RECOVERY_ATTEMPTS_EXCEEDED');
CREATE INDEX "idx_workflow_status_rate_limited" ON "workflow_status" ("queue_name", "started_at_epoch_ms") WHERE "rate_limited" = TRUE;
CREATE INDEX "idx_workflow_status_completed_at" ON "workflow_status" ("completed_at") WHERE "completed_at" IS NOT NULL;
CREATE INDEX "idx_workflow_status_started_at" ON "workflow_status" ("started_at_epoch_ms") WHERE "started_at_epoch_ms" IS NOT NULL;
CREATE INDEX "idx_workflow_status_schedule_name" ON "workflow_status" ("schedule_name") WHERE "schedule_name" IS NOT NULL;
CREATE UNIQUE INDEX "uq_application_versions_owner_version"
    ON application_versions ("application_name", "version_name")
    WHERE "application_name" IS NOT NULL;
CREATE UNIQUE INDEX "uq_application_versions_unclaimed_version"
    ON application_versions ("version_name")
    WHERE "application_name" IS NULL;
CREATE INDEX idx_workflow_input_retention
    ON workflow_input (retention_timestamp);
CREATE INDEX idx_workflow_output_retention
    ON workflow_output (retention_timestamp);
CREATE INDEX idx_operation_outputs_retention
    ON operation_outputs (retention_timestamp);
CREATE INDEX "idx_workflow_status_in_flight_v2" ON "workflow_status" ("queue_name", "status", "priority", "created_at", "application_name") WHERE "status" IN ('ENQUEUED', 'PENDING');
CREATE INDEX "idx_workflow_status_partition_dequeue_v3" ON "workflow_status" ("queue_name", "status", "queue_partition_key", "priority", "created_at", "workflow_uuid", "application_name") WHERE "status" IN ('ENQUEUED', 'PENDING') AND "queue_partition_key" IS NOT NULL;
CREATE INDEX "idx_operation_outputs_completed_at_function_name_v2" ON "operation_outputs" ("completed_at_epoch_ms", "function_name", "application_name");
CREATE INDEX "idx_application_versions_timestamp" ON "application_versions" ("version_timestamp" DESC);
CREATE INDEX "idx_application_versions_owner_timestamp" ON "application_versions" ("application_name", "version_timestamp" DESC);
CREATE INDEX "idx_workflow_status_suspended" ON "workflow_status" ("delay_until_epoch_ms") WHERE "status" = 'SUSPENDED';
CREATE INDEX "idx_workflow_status_deadline_v2" ON "workflow_status" ("workflow_deadline_epoch_ms") WHERE "status" IN ('ENQUEUED', 'PENDING', 'DELAYED', 'SUSPENDED') AND "workflow_deadline_epoch_ms" IS NOT NULL;
CREATE INDEX "idx_external_objects_store_created_at" ON "external_objects" ("store_id", "created_at");
CREATE INDEX "idx_workflow_status_archive_pending" ON "workflow_status" ("application_name", "completed_at", "workflow_uuid") WHERE "archive_pending" IS TRUE;
CREATE INDEX "idx_workflow_status_object" ON "workflow_status" ("object_name", "created_at", "application_name") WHERE "object_name" IS NOT NULL;
CREATE INDEX "idx_workflow_status_object_id" ON "workflow_status" ("object_id", "created_at", "application_name") WHERE "object_id" IS NOT NULL;
COMMIT;
