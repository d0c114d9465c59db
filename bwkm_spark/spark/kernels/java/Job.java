package bwkm;

import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.function.FlatMapFunction;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.catalyst.expressions.Alias;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.execution.ColumnarToRowExec;
import org.apache.spark.sql.execution.InputAdapter;
import org.apache.spark.sql.execution.ProjectExec;
import org.apache.spark.sql.execution.QueryExecution;
import org.apache.spark.sql.execution.SQLExecution;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.WholeStageCodegenExec;
import scala.Option;
import scala.runtime.AbstractFunction0;

/** Runs a new operator of one recipe on each partition of the rows that Spark gives a query. */
public final class Job implements FlatMapFunction {
    private static final long serialVersionUID = 1;
    private final Arguments operator;
    /** Where the query's columns lie in Spark's column batches, or null if it gives rows. */
    private int[] ordinals;

    public Job(Map recipe) {
        operator = new Arguments(recipe);
    }

    /** Returns what the operators send. Partitions are joined so that there are at most `tasks`. */
    public RDD over(final QueryExecution query, int tasks) {
        // As in Dataset.rdd: planning needs the session's settings and JARs, in any thread.
        Object planned = SQLExecution.withNewExecutionId(
            query, Option.empty(), new AbstractFunction0() {
                @Override
                public Object apply() {
                    RDD uncopied = uncopied(query.executedPlan());
                    return uncopied == null ? query.toRdd() : uncopied;
                }
            });
        JavaRDD input = ((RDD) planned).toJavaRDD();
        input = input.getNumPartitions() > tasks ? input.coalesce(tasks) : input;
        return input.mapPartitions(this).rdd();
    }

    /** Returns the batches or rows that the plan would only copy, or null if it does more. */
    RDD uncopied(SparkPlan plan) {
        SparkPlan top = plan instanceof WholeStageCodegenExec ? child(plan) : plan;
        boolean projects = top instanceof ProjectExec;
        SparkPlan below = projects ? child(top) : top;
        List given = ids(below.output().iterator());
        List wanted = projects ? ids(((ProjectExec) top).projectList().iterator()) : given;
        if (below instanceof ColumnarToRowExec && given.containsAll(wanted)) {
            ordinals = new int[wanted.size()];
            for (int i = 0; i < ordinals.length; i++) {
                ordinals[i] = given.indexOf(wanted.get(i));
            }
            return child(below).executeColumnar();
        }
        boolean runsAlone = top == plan || below instanceof InputAdapter;
        return projects && runsAlone && wanted.equals(given) ? below.execute() : null;
    }

    private static SparkPlan child(SparkPlan plan) {
        Object first = plan.children().head();
        return (SparkPlan) first;
    }

    /** Lists the columns that some expressions are, with null for one that computes something. */
    private static List ids(scala.collection.Iterator expressions) {
        List ids = new ArrayList();
        while (expressions.hasNext()) {
            Object own = expressions.next();
            own = own instanceof Alias ? ((Alias) own).children().head() : own;
            ids.add(own instanceof Attribute ? ((Attribute) own).exprId() : null);
        }
        return ids;
    }

    @Override
    public Iterator call(Object input) {
        Iterator given = (Iterator) input;
        Operator own = (Operator) operator.make();
        return own.on(ordinals == null ? given : new Batches(given, ordinals));
    }
}
