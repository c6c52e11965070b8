/*
 * Under coarse striping every disk sees the pattern of a clip's first disk, or part of it, some
 * rounds later. So it is enough to schedule one disk.
 *
 * BUILDEQUIDTREE wants periods that are multiples of the spacing. To take any period, a tree holds
 * tasks with the same g = gcd(period, spacing) and is built as if the spacing were g. Its slot
 * e + g * x then stands for round e + spacing * x. As spacing / g is prime to every period / g,
 * that only renames residues, and what did not collide still does not.
 */
#include "extension/scheduling/forests.h"

#include "extension/scheduling/ranking.h"
#include "extension/scheduling/tree_builders.h"
#include "storage/arithmetic.h"

/* Past this many visits to nodes, each task that is left is a tree by itself. */
#define MAX_TREE_STEPS 30000000

#define NO_PIECE (-1)

typedef struct Entry
{
    int32_t offer;
    Task task;
    int64_t root_weight;
    int32_t period_group; /* the same for all entries of one period */
    TreeNode *leaf;       /* in the tree being built */
    int32_t piece;
    int64_t round; /* of the first subtask, if its piece were in lane 0 */
} Entry;

/* The last task of some period that a tree refused. It will refuse any that is no smaller. */
typedef struct Refusal
{
    int32_t tree;
    int64_t subtasks;
    int64_t size;
} Refusal;

/*
 * Rounds that differ modulo `lanes` never meet, in any tree. A piece is what one tree has in one
 * lane, and it may move to any other: those are the items that get packed (§7, case 2).
 */
typedef struct Forest
{
    const Workspace *workspace;
    const LineUp *line_up;
    int64_t budget_ns;
    int64_t disk_bytes; /* the storage that limits a piece: a disk's if clustered, else UNLIMITED */
    int64_t spacing;
    int32_t lanes;

    Entry *entries; /* in falling order of value */
    int32_t entry_count;

    bool share_leaves;
    Refusal *refusals; /* by period group */
    int32_t tree_count;
    int64_t steps;

    double *piece_values;
    int64_t *piece_sizes; /* disk time and storage for each */
    int32_t piece_count;
} Forest;

static Entry entry_for(const Forest *forest, int32_t index)
{
    const Offer *offer = &forest->line_up->offers[index];
    Reading reading = offer_reading(forest->line_up, offer, offer->period);
    int64_t root_weight = gcd64(offer->period, forest->spacing);
    int64_t slots = offer->period / root_weight;
    int64_t reads = ceil_div(reading.rounds, forest->spacing);

    /* Conventional placement may go around the period more than once. */
    return (Entry){.offer = index,
                   .root_weight = root_weight,
                   .task = {.period = offer->period,
                            .value = offer_value(offer),
                            .subtasks = min64(reads, slots),
                            .size = saturating_multiply(reading.read_ns, ceil_div(reads, slots))}};
}

/*
 * The paper takes for granted that the pooled resources suffice. This makes it so: it sets
 * bins[i] to NO_BIN for the offers that must go, counting every showing as always on.
 */
static void fit_pools(const Forest *forest, int32_t *bins)
{
    const Workspace *workspace = forest->workspace;
    const LineUp *line_up = forest->line_up;
    double *values = WORKSPACE_ARRAY(workspace, double, line_up->offer_count);
    int64_t *sizes = WORKSPACE_ARRAY(workspace, int64_t, 3 * (int64_t)line_up->offer_count);
    int64_t capacities[] = {
        line_up->layout == LAYOUT_CLUSTERED ? UNLIMITED : stock_capacity(line_up, STOCK_STORAGE),
        line_up->memory_bytes, line_up->network_rate};
    Packing packing = {line_up->offer_count, 3, 1, values, sizes, capacities};

    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &line_up->offers[i];
        int64_t buffers = ceil_div(offer->length + offer->hold_rounds, offer->period);
        int64_t *size = &sizes[3 * (int64_t)i];

        /* What no disk can read is left with no size, so that it crowds nothing out. */
        if (entry_for(forest, i).task.size > forest->budget_ns)
            continue;
        values[i] = offer_value(offer);
        size[0] = offer->size_bytes;
        size[1] = saturating_multiply(buffers, offer->buffer_bytes);
        size[2] = saturating_multiply(offer_rows(offer, offer->period), offer->send_rate);
    }
    pack_items(workspace, &packing, bins);
    workspace->release(sizes);
    workspace->release(values);
}

static void group_by_period(Forest *forest)
{
    Rank *order = WORKSPACE_ARRAY(forest->workspace, Rank, forest->entry_count);
    int32_t group = 0;

    for (int32_t i = 0; i < forest->entry_count; i++)
        order[i] = (Rank){.keys = {(double)forest->entries[i].task.period}, .index = i};
    sort_ranks(order, forest->entry_count);
    for (int32_t i = 0; i < forest->entry_count; i++)
    {
        group += i > 0 && order[i].keys[0] != order[i - 1].keys[0];
        forest->entries[order[i].index].period_group = group;
    }
    forest->workspace->release(order);
}

static void list_entries(Forest *forest)
{
    const Workspace *workspace = forest->workspace;
    const LineUp *line_up = forest->line_up;
    int32_t *bins = WORKSPACE_ARRAY(workspace, int32_t, line_up->offer_count);
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, line_up->offer_count);

    fit_pools(forest, bins);
    for (int32_t i = 0; i < line_up->offer_count; i++)
        order[i] = (Rank){.keys = {offer_value(&line_up->offers[i])}, .index = i};
    sort_ranks(order, line_up->offer_count);

    forest->lanes = (int32_t)forest->spacing;
    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        Entry entry = entry_for(forest, order[i].index);

        if (bins[entry.offer] == NO_BIN || entry.task.size > forest->budget_ns)
            continue;
        forest->entries[forest->entry_count++] = entry;
        forest->lanes = (int32_t)gcd64(forest->lanes, entry.root_weight);
    }
    group_by_period(forest);
    workspace->release(order);
    workspace->release(bins);
}

static int64_t entry_bytes(const Forest *forest, const Entry *entry)
{
    return forest->line_up->offers[entry->offer].size_bytes;
}

static int32_t new_piece(Forest *forest)
{
    int32_t piece = forest->piece_count++;

    forest->piece_values[piece] = 0;
    forest->piece_sizes[2 * (int64_t)piece] = 0;
    forest->piece_sizes[2 * (int64_t)piece + 1] = 0;
    return piece;
}

static void add_to_piece(Forest *forest, Entry *entry, int32_t piece, int64_t load_ns)
{
    int64_t *size = &forest->piece_sizes[2 * (int64_t)piece];

    entry->piece = piece;
    forest->piece_values[piece] += entry->task.value;
    size[0] = max64(size[0], load_ns);
    size[1] = saturating_add(size[1], entry_bytes(forest, entry));
}

/* Such a task would fill a tree, and is packed by itself just as in §3. */
static bool takes_every_round(const Entry *entry)
{
    return entry->task.subtasks == entry->task.period;
}

static TreeNode *try_entry(Forest *forest, Tree *tree, const Entry *entry)
{
    Refusal *refusal = &forest->refusals[entry->period_group];
    Task task = entry->task;

    if (!forest->share_leaves)
        task.size = forest->budget_ns;
    if (refusal->tree == forest->tree_count && task.subtasks >= refusal->subtasks &&
        task.size >= refusal->size)
        return NULL;

    forest->workspace->check_interrupts();
    forest->steps += tree_node_count(tree);

    TreeNode *leaf = add_equidistant_task(tree, &task, forest->budget_ns);

    if (leaf == NULL)
        *refusal = (Refusal){forest->tree_count, task.subtasks, task.size};
    return leaf;
}

static void fill_tree(Forest *forest, Tree *tree, int32_t first)
{
    /* PACKCLIPS keeps its bound for items of up to half a disk. */
    int64_t most_bytes = forest->disk_bytes == UNLIMITED ? UNLIMITED : forest->disk_bytes / 2;
    int64_t bytes = 0;

    for (int32_t i = first; i < forest->entry_count && forest->steps < MAX_TREE_STEPS; i++)
    {
        Entry *entry = &forest->entries[i];
        int64_t grown = saturating_add(bytes, entry_bytes(forest, entry));

        if (entry->piece != NO_PIECE || entry->root_weight != tree_root(tree)->weight ||
            takes_every_round(entry) || (i > first && grown > most_bytes))
            continue;
        entry->leaf = try_entry(forest, tree, entry);
        if (entry->leaf != NULL)
            bytes = grown;
    }
    forest->steps += forest->entry_count - first;
}

static void cut_into_pieces(Forest *forest, int32_t first)
{
    int32_t *pieces = WORKSPACE_ARRAY(forest->workspace, int32_t, forest->lanes);

    for (int32_t lane = 0; lane < forest->lanes; lane++)
        pieces[lane] = NO_PIECE;
    for (int32_t i = first; i < forest->entry_count; i++)
    {
        Entry *entry = &forest->entries[i];

        if (entry->leaf == NULL)
            continue;

        int64_t slot = node_slot(entry->leaf);
        int64_t lane = slot % forest->lanes;

        if (pieces[lane] == NO_PIECE)
            pieces[lane] = new_piece(forest);
        add_to_piece(forest, entry, pieces[lane],
                     forest->share_leaves ? entry->leaf->load : entry->task.size);
        entry->round =
            slot % entry->root_weight - lane + slot / entry->root_weight * forest->spacing;
        entry->leaf = NULL;
    }
    forest->workspace->release(pieces);
}

static void grow_forest(Forest *forest)
{
    forest->steps = 0;
    forest->piece_count = 0;
    for (int32_t i = 0; i < forest->entry_count; i++)
        forest->entries[i].piece = NO_PIECE;

    for (int32_t i = 0; i < forest->entry_count; i++)
    {
        Entry *entry = &forest->entries[i];

        if (entry->piece != NO_PIECE)
            continue;
        if (takes_every_round(entry) || forest->steps >= MAX_TREE_STEPS)
        {
            add_to_piece(forest, entry, new_piece(forest), entry->task.size);
            entry->round = 0;
            continue;
        }

        Tree *tree = tree_create(forest->workspace, entry->root_weight);

        forest->tree_count++;
        fill_tree(forest, tree, i);
        cut_into_pieces(forest, i);
        tree_destroy(tree);
    }
}

static int32_t emptiest_disk(const Space *space)
{
    int32_t emptiest = 0;

    for (int32_t disk = 1; disk < space->line_up->disk_count; disk++)
        if (space->free_bytes[disk] > space->free_bytes[emptiest])
            emptiest = disk;
    return emptiest;
}

/* A coarse-striped piece keeps its lane if it starts k disks on and k rounds later. */
static Assignment assignment_for(const Forest *forest, const Entry *entry, int32_t bin,
                                 int32_t turn)
{
    Assignment assignment = {.period = entry->task.period, .first_round = entry->round};

    if (forest->line_up->layout == LAYOUT_CLUSTERED)
        assignment.disk = bin;
    if (forest->line_up->layout == LAYOUT_COARSE)
    {
        assignment.disk = turn;
        assignment.first_round += bin + turn;
    }
    assignment.first_round %= assignment.period;
    return assignment;
}

/*
 * Stripes are not quite equal, so a disk may fill before the stock does. Each piece starts on the
 * emptiest disk, and a clip that still does not fit is left out.
 */
static void book_pieces(const Forest *forest, const int32_t *bins, Assignment *assignments)
{
    const Workspace *workspace = forest->workspace;
    Space space = space_create(workspace, forest->line_up);
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, forest->entry_count);
    int32_t turn = 0;

    for (int32_t i = 0; i < forest->entry_count; i++)
        order[i] = (Rank){.keys = {-forest->entries[i].piece}, .index = i};
    sort_ranks(order, forest->entry_count);

    clear_plan(forest->line_up, assignments);
    for (int32_t i = 0; i < forest->entry_count; i++)
    {
        const Entry *entry = &forest->entries[order[i].index];
        const Offer *offer = &forest->line_up->offers[entry->offer];
        Assignment *assignment = &assignments[entry->offer];

        if (bins[entry->piece] == NO_BIN)
            continue;
        workspace->check_interrupts();
        if (i == 0 || order[i].keys[0] != order[i - 1].keys[0])
            turn = emptiest_disk(&space);
        *assignment = assignment_for(forest, entry, bins[entry->piece], turn);
        space_survey(&space, offer, assignment, 1, &assignment->scheduled);
        if (assignment->scheduled)
            space_take(&space, offer, assignment);
    }
    workspace->release(order);
    space_destroy(workspace, &space);
}

static void plan_forest(Forest *forest, bool share_leaves, Assignment *assignments)
{
    const LineUp *line_up = forest->line_up;

    forest->share_leaves = share_leaves;
    grow_forest(forest);

    int32_t *bins = WORKSPACE_ARRAY(forest->workspace, int32_t, forest->piece_count);
    Packing packing = {
        .item_count = forest->piece_count,
        .dimensions = 2,
        .bin_count = line_up->layout == LAYOUT_CLUSTERED ? line_up->disk_count : forest->lanes,
        .values = forest->piece_values,
        .sizes = forest->piece_sizes,
        .capacities = (int64_t[]){forest->budget_ns, forest->disk_bytes},
    };

    pack_items(forest->workspace, &packing, bins);
    book_pieces(forest, bins, assignments);
    forest->workspace->release(bins);
}

static int64_t piece_storage_limit(const LineUp *line_up)
{
    int64_t least = UNLIMITED;

    if (line_up->layout == LAYOUT_CLUSTERED)
        for (int32_t disk = 0; disk < line_up->disk_count; disk++)
            least = min64(least, line_up->free_bytes[disk]);
    return least;
}

void plan_with_forests(const Workspace *workspace, const LineUp *line_up, Assignment *assignments)
{
    int32_t count = line_up->offer_count;
    Assignment *shared = WORKSPACE_ARRAY(workspace, Assignment, count);
    Forest forest = {
        .workspace = workspace,
        .line_up = line_up,
        .budget_ns = disk_budget_ns(&line_up->model, line_up->round_us),
        .disk_bytes = piece_storage_limit(line_up),
        .spacing = line_up->layout == LAYOUT_COARSE ? line_up->disk_count : 1,
        .entries = WORKSPACE_ARRAY(workspace, Entry, count),
        .refusals = WORKSPACE_ARRAY(workspace, Refusal, count),
        .piece_values = WORKSPACE_ARRAY(workspace, double, count),
        .piece_sizes = WORKSPACE_ARRAY(workspace, int64_t, 2 * (int64_t)count),
    };

    list_entries(&forest);

    /* Shared leaves (§6.3) make few, heavy trees, which sometimes pack better than many light. */
    plan_forest(&forest, false, assignments);
    if (!plan_is_complete(line_up, assignments))
    {
        plan_forest(&forest, true, shared);
        keep_better_plan(workspace, line_up, assignments, shared);
    }

    workspace->release(forest.piece_sizes);
    workspace->release(forest.piece_values);
    workspace->release(forest.refusals);
    workspace->release(forest.entries);
    workspace->release(shared);
}
