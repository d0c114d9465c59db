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
import org.apache.spark.sql.execution.ProjectExec;
import org.apache.spark.sql.execution.QueryExecution;
import org.apache.spark.sql.execution.SQLExecution;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.WholeStageCodegenExec;
import scala.Option;
import scala.runtime.AbstractFunction0;

/** Runs a new step of some class on each partition of the rows that Spark gives a query. */
public final class Job implements FlatMapFunction {
    private static final long serialVersionUID = 1;
    private final Arguments arguments;
    /** Where the query's columns lie in Spark's column batches, or null if it gives rows. */
    private int[] ordinals;

    public Job(Map values) {
        arguments = new Arguments(values);
    }

    /** Returns what the steps send. Partitions are joined so that there are at most `tasks`. */
    public RDD over(final QueryExecution query, int tasks) {
        // As in Dataset.rdd: planning needs the session's settings and JARs, in any thread.
        Object planned = SQLExecution.withNewExecutionId(
            query, Option.empty(), new AbstractFunction0() {
                @Override
                public Object apply() {
                    RDD batches = batches(query.executedPlan());
                    return batches == null ? query.toRdd() : batches;
                }
            });
        JavaRDD input = ((RDD) planned).toJavaRDD();
        input = input.getNumPartitions() > tasks ? input.coalesce(tasks) : input;
        return input.mapPartitions(this).rdd();
    }

    /** Returns the batches whose rows the plan would only copy, or null if it does anything else. */
    RDD batches(SparkPlan plan) {
        if (!(plan instanceof WholeStageCodegenExec)) {
            return null;
        }
        SparkPlan top = (SparkPlan) plan.children().head();
        boolean projects = top instanceof ProjectExec;
        SparkPlan copying = projects ? (SparkPlan) top.children().head() : top;
        if (!(copying instanceof ColumnarToRowExec)) {
            return null;
        }
        List given = ids(copying.output().iterator());
        List wanted = projects ? ids(((ProjectExec) top).projectList().iterator()) : given;
        if (wanted.contains(null) || !given.containsAll(wanted)) {
            return null;
        }
        ordinals = new int[wanted.size()];
        for (int i = 0; i < ordinals.length; i++) {
            ordinals[i] = given.indexOf(wanted.get(i));
        }
        return ((SparkPlan) copying.children().head()).executeColumnar();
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
    public Iterator call(Object input) throws ReflectiveOperationException {
        Class kind = Class.forName(arguments.text("class"));
        Step step = (Step) kind.getDeclaredConstructor(Arguments.class).newInstance(arguments);
        return step.on(ordinals == null ? (Iterator) input : new Batches((Iterator) input, ordinals));
    }
}
