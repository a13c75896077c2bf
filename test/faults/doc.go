// Package faults tests the sidecar against the known ways in which a consumer of logical replication goes wrong.
// Each is listed with our answer and its tests, some of which are in replication and test/cli.
// All but that of the stray Stream Abort run against a real server.
//
//  1. Idle tables retain WAL. Keepalives advance the position on disk, and then the slot. (IdleDatabaseRetainsNoWAL)
//  2. An abandoned slot fills the disk. check warns; drop removes it. (AbandonedSlotIsReportedAndDropped)
//  3. Shutdown waits for the consumer. Asked for a reply, it confirms receipt without a flush position, which frees the
//     sender and acknowledges nothing. (ServerStopsWithoutAnAcknowledgement, ServerStopsPromptlyAndTheSidecarCarriesOn)
//  4. Publishing a table without an identity breaks its writes. It is never published.
//     (TableWithoutIdentityIsNeverPublished)
//  5. A column list with FULL breaks writes. The list for --exclude goes in the transaction that sets FULL. There are no
//     others. (ColumnListsAndRowFiltersAreRemoved, ExcludedDataNeverLeavesTheServer)
//  6. Generated columns are not sent. The sidecar does not estimate them. (GeneratedColumnsAreLeftToPostgreSQL)
//  7. Set-up takes locks and waits for writers. Short lock timeouts; blockers are named; scans give way.
//     (OpenWriterDelaysUsButNotTheApplication, SnapshotNamesItsBlockerWhileTheStreamFlows, ScansGiveWayToMigrations)
//  8. The consumer becomes a synchronous standby. It refuses to stream. Until it sees a new setting, it keeps no flush
//     position on the sender and acknowledges no later commit. (SynchronousStandbyNamesAreRefused,
//     SidecarNeverReleasesASynchronousCommit)
//  9. The server silently skips ahead. The checkpoint must not be behind the slot. (WhatCannotBeContinuedIsRebuilt)
//  10. A crash rewinds the slot. Streaming starts from the sidecar's own position. (RestartsResumeWithoutRescanOrReplay)
//  11. The wrong position is acknowledged. Only the end of a commit, or a keepalive between transactions.
//     (OnlyCommittedWorkArrivesInCommitOrder, SIGTERMCheckpointsAndAcknowledges)
//  12. A slow consumer is timed out. Status goes out every second from its own goroutine.
//     (StatusFlowsWhileTheConsumerIsStuck)
//  13. The slot is invalidated. Nothing is served until a new slot and scan. (LostSlotAndNewTimelineWhileRunning)
//  14. Failover changes history. System identifier and timeline are compared. (the same tests)
//  15. Snapshot and stream overlap or leave a gap. Each snapshot comes from a slot. (HandoffHasNoGapAndNoOverlap,
//     ChangesDuringAScanSpillAndAreReplayed)
//  16. A writer is open while its table is published. Publishing locks out writers.
//     (OpenWriterDelaysUsButNotTheApplication)
//  17. A rewrite empties a table under a snapshot. The file is compared under the lock. (ScanAfterDDL)
//  18. Row security filters the snapshot. The table is skipped without BYPASSRLS, and a scan fails rather than filters.
//     (RoleWithLeastPrivileges, RowSecurityIsAnErrorNotAFilter)
//  19. The publication is younger than the slot, or is replaced. Its row and each table's membership are part of the
//     table's shape. (PublicationIsWatched)
//  20. Old values are not sent. Kept rows supply them, or drift is counted. (OldRowsAndUnchangedToast, SchemaChanges,
//     Faults)
//  21. Unchanged TOAST values are not sent. They come from the old row, and are never taken for NULL. (the same tests)
//  22. TRUNCATE carries no rows. It is applied in order, and the new file is scanned. (the same tests)
//  23. Partitions come and go. State is kept for each leaf. (Partitions)
//  24. DDL changes values without sending rows. Shapes are compared at each poll and each description in the stream.
//     (SchemaChanges, ChangesWhileTheSidecarIsDown, ShapeChangesExactlyWhenStateWouldBeWrong (in catalog))
//  25. A streamed transaction is partly aborted. Protocol 1 sends only what has committed.
//     (LargeTransactionResumesWhereItWasCut, LargeTransactionIsBoundedAndNeverServedInPart)
//  26. A stray Stream Abort arrives. It is ignored. (StrayStreamAbortIsIgnored)
//  27. Text depends on the session. Values are binary, unconverted and canonical.
//     (StreamAndSnapshotAgreeWhateverTheSettings, ValuesCompareAndHashAsInSQL (in catalog))
package faults
