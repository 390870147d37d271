BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE aliases (
	model VARCHAR NOT NULL, 
	alias VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	PRIMARY KEY (model, alias), 
	FOREIGN KEY(model, version) REFERENCES versions (model, version)
);
INSERT INTO "aliases" VALUES('kept','live',1);
INSERT INTO "aliases" VALUES('kept','trial',1);
CREATE TABLE application_versions (
    version_id TEXT NOT NULL PRIMARY KEY,
    version_name TEXT NOT NULL UNIQUE,
    version_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
, "application_name" TEXT DEFAULT NULL);
INSERT INTO "application_versions" VALUES('b1706125-3c50-454b-8d08-91e3ba80a1a2','1',1797832375000,1797832375000,'transfqi');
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
INSERT INTO "datasets" VALUES('ds_86eb188fd7f44b0a8f30fc57e9575de7',NULL,'2026-12-21 05:52:56.375351','{"rows": 240, "transitions": 240, "episodes": 240, "features": ["level", "ward"], "categorical": ["ward"], "actions": ["treat", "wait"], "cohorts": {"large": 160, "small": 80}, "skipped": {}, "warnings": [], "profile": {"actions": {"treat": 120, "wait": 120}, "cohorts": {"large": {"treat": 80, "wait": 80}, "small": {"treat": 40, "wait": 40}}, "features": {"level": {"type": "numeric", "min": -0.9945229996597038, "max": 0.9940205861449836, "categories": null, "missing": 0.0}, "ward": {"type": "categorical", "min": null, "max": null, "categories": 2, "missing": 0.0}}, "reward": {"type": "numeric", "min": -0.9945229996597038, "max": 0.9510659568536408, "categories": null, "missing": 0.0}, "propensity": null, "available": {}}}','{"large": {"actions": ["treat", "wait"], "transitions": 160, "episodes": 160}, "small": {"actions": ["treat", "wait"], "transitions": 80, "episodes": 80}}');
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
INSERT INTO "job_datasets" VALUES('fit_4ef1a07b041a470f8249f98ae52bca42','ds_86eb188fd7f44b0a8f30fc57e9575de7');
INSERT INTO "job_datasets" VALUES('fit_e47b62c9d37d4cbda59aa6eb36e07a02','ds_86eb188fd7f44b0a8f30fc57e9575de7');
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
	finished_at DATETIME, 
	PRIMARY KEY (id)
);
INSERT INTO "jobs" VALUES('fit_4ef1a07b041a470f8249f98ae52bca42','fit','kept','succeeded',1.0,1,'{"format": 1, "target": {"dataset": "ds_86eb188fd7f44b0a8f30fc57e9575de7", "cohort": "small", "transitions": 80}, "sources": [{"dataset": "ds_86eb188fd7f44b0a8f30fc57e9575de7", "cohort": "large", "transitions": 160}], "settings": {"gamma": 0.5, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001}, "promote": false}',1,NULL,'[]',NULL,'2026-12-21 05:52:58.023924','2026-12-21 05:52:58.146975','2026-12-21 05:53:01.190917');
INSERT INTO "jobs" VALUES('fit_e47b62c9d37d4cbda59aa6eb36e07a02','fit','queued','queued',0.0,0,'{"format": 1, "target": {"dataset": "ds_86eb188fd7f44b0a8f30fc57e9575de7", "cohort": null, "transitions": 240}, "sources": [], "settings": {"gamma": 0.5, "method": "no-transfer", "actions": null, "seed": 0, "evaluate": false, "basis": "additive", "family": "spline", "basis_size": 4, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001}, "promote": false}',NULL,NULL,'[]',NULL,'2026-12-21 05:53:05.726123',NULL,NULL);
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
INSERT INTO "queues" VALUES('E2B4C52ECFA727D30F91F0DB18215165','jobs',NULL,1,NULL,NULL,1,0,0.05,1797832375000,1797832375870,'transfqi',NULL,NULL,NULL,NULL);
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
INSERT INTO "versions" VALUES('kept',1,'fit_4ef1a07b041a470f8249f98ae52bca42','models/model_4a33b4dd2c9344f4921b25b4a479bc70.joblib','84974bfdcf940a895b636a77ea54f9deec217662c93b571ad4165280482b1b53','{"chosen": {"method": "one-step", "basis": "pairwise", "family": "spline", "terms": 10, "interactions": 3, "degrees_of_freedom": {"ending": {"pool": 15.581799475551039, "target": 6.636878722212478}}}, "convergence": {"converged": true, "iterations": 1, "changes": [0.0]}, "diagnostics": {"value_bounds": [-0.9945229996597038, 0.9510659568536408], "lepskii": null, "typical_state": {"level": 0.11308746252747304, "ward": "west"}, "logged_by_recommended": [[18, 22], [26, 14]], "slices": [{"feature": "level", "values": [-0.926677618187954, -0.7920737263081733, -0.6574698344283925, -0.5228659425486117, -0.388262050668831, -0.2536581587890503, -0.11905426690926946, 0.015549624970511267, 0.150153516850292, 0.2847574087300727, 0.41936130060985344, 0.5539651924896342, 0.6885690843694151, 0.8231729762491958, 0.9577768681289767], "q_values": [[-0.9277581003524213, 9.218092945253512e-05], [-0.791923333459035, 0.00012323211671834736], [-0.6548361200118034, 0.00015933123943827045], [-0.5214110235987663, 0.00018747031238413632], [-0.3890310524854915, 0.00019686063910855043], [-0.2578455704923826, 0.0001762637806119352], [-0.11750192207149626, 0.0001227806829393635], [0.020448602301405282, 5.9680864630795215e-05], [0.14842673410155433, 1.248268467155954e-05], [0.2845966932208428, -3.548823357200885e-06], [0.4154580636126586, 3.3323824137883344e-05], [0.548899423521086, 0.00010652868651727203], [0.6914075193811834, 0.00016993118907780158], [0.8252672767589067, 0.00016184272667228738], [0.9510654036090868, 4.428732229571109e-05]]}, {"feature": "ward", "values": ["east", "west"], "q_values": [[0.11183700301437238, 8.75172502135716e-05], [0.11083954992172651, 2.4025896153180222e-05]]}]}, "sources": [{"name": "ds_86eb188fd7f44b0a8f30fc57e9575de7/large", "transitions": 160, "used": true, "weight": 0.9998815262500921, "weights": {"ending": {"shared": 1.0, "contrasts": 0.9998815262500921}}, "reason": "On how episodes end, it was used, as the target''s rows do not contradict what it says of the actions.", "reward_discrepancy": 0.043967436304766266, "transition_discrepancy": 6.536317063025293e-15, "h_r": 0.14223622872960323, "h": 0.14223622872963598, "c_sigma": 1.8228720616270213, "q_gap_bound": 0.22364412315323062, "correction": 0.043967436304766266}], "evaluation": {"logged_value": {"estimate": -0.0201817298826912, "low": -0.11046517369735545, "high": 0.07010171393197304}, "effective_sample_size": 29.88283443359148, "rarely_tried_share": 0.0, "conclusion": "better", "verdict": "The policy looks better than logged practice, by +0.282 (95% interval +0.209 to +0.355), assuming no hidden confounding (the features hold all that drove the logged decisions).", "reason": null, "episodes": 80, "policy_value": {"estimate": 0.2620098431026541, "low": 0.18810529546097446, "high": 0.3359143907443338}, "improvement": {"estimate": 0.2821915729853453, "low": 0.20937734261826751, "high": 0.3550058033524231}, "baselines": {"target_only": {"value": {"estimate": 0.2620098431026541, "low": 0.18810529546097446, "high": 0.3359143907443338}, "improvement": {"estimate": 0.0, "low": 0.0, "high": 0.0}}, "best_constant": {"value": {"estimate": -0.005251643076391999, "low": -0.11042869621164082, "high": 0.09992541005885681}, "improvement": {"estimate": 0.2672614861790461, "low": 0.19419232241443668, "high": 0.3403306499436555}, "action": "treat"}}, "estimators": {"fitted_q": {"estimate": 0.2620098431026541, "low": 0.18810529546097446, "high": 0.3359143907443338}, "importance_sampling": {"estimate": 0.28999644162209953, "low": 0.1703846347933824, "high": 0.40960824845081667}, "doubly_robust": {"estimate": 0.2658462400659811, "low": 0.19255894061253986, "high": 0.3391335395194224}, "importance_sampling_effective_size": 31.81063149929236}, "folds": 4, "propensities": {"source": "modelled", "calibration_error": 0.006450052505457811}}, "features": ["level", "ward"], "categories": {"ward": ["east", "west"]}, "actions": ["treat", "wait"], "data": {"target": {"dataset": "ds_86eb188fd7f44b0a8f30fc57e9575de7", "cohort": "small", "transitions": 80}, "sources": [{"dataset": "ds_86eb188fd7f44b0a8f30fc57e9575de7", "cohort": "large", "transitions": 160}]}, "settings": {"gamma": 0.5, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001}, "warnings": []}','2026-12-21 05:53:01.199731');
CREATE TABLE workers (
	id VARCHAR NOT NULL, 
	seen_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "workers" VALUES('worker_3fd9d2b8c92c45feaf167d4ef1b7a43f',1.79783238093299126622e+09);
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
INSERT INTO "workflow_input" VALUES('fit_4ef1a07b041a470f8249f98ae52bca42','{"namedArgs":{},"positionalArgs":["fit_4ef1a07b041a470f8249f98ae52bca42"]}',1797832378000);
INSERT INTO "workflow_input" VALUES('fit_e47b62c9d37d4cbda59aa6eb36e07a02','{"namedArgs":{},"positionalArgs":["fit_e47b62c9d37d4cbda59aa6eb36e07a02"]}',1797832385000);
CREATE TABLE workflow_output (
    workflow_uuid TEXT NOT NULL PRIMARY KEY,
    output TEXT,
    error TEXT,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
);
INSERT INTO "workflow_output" VALUES('fit_4ef1a07b041a470f8249f98ae52bca42','null',NULL,1797832381000);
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
INSERT INTO "workflow_status" VALUES('fit_4ef1a07b041a470f8249f98ae52bca42','SUCCESS','job',NULL,NULL,NULL,NULL,NULL,NULL,'worker_3fd9d2b8c92c45feaf167d4ef1b7a43f',1797832378000,1797832381000,'1',NULL,NULL,NULL,1,'jobs',NULL,NULL,NULL,1797832378000,NULL,0,NULL,NULL,NULL,NULL,'portable_json',NULL,0,0,1797832381000,'null',NULL,NULL,0,'transfqi','05601d3c-f534-49b4-9f49-1595c6704167',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "workflow_status" VALUES('fit_e47b62c9d37d4cbda59aa6eb36e07a02','ENQUEUED','job',NULL,NULL,NULL,NULL,NULL,NULL,NULL,1797832385000,1797832385000,'1',NULL,NULL,NULL,0,'jobs',NULL,NULL,NULL,NULL,NULL,0,NULL,NULL,NULL,NULL,'portable_json',NULL,0,0,NULL,'null',NULL,NULL,0,'transfqi','966fe07d-fa56-43a0-9953-8bd3b07ad0ea',NULL,NULL,NULL,NULL,NULL);
CREATE INDEX ix_jobs_model ON jobs (model);
CREATE INDEX ix_job_datasets_dataset_id ON job_datasets (dataset_id);
CREATE INDEX ix_decisions_created_at ON decisions (created_at);
CREATE INDEX ix_cds_feedback_publication ON cds_feedback (publication);
CREATE INDEX ix_cds_spent_tokens_expires_at ON cds_spent_tokens (expires_at);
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
